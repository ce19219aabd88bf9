import type { Labels } from "../../../protocol/spec/constraints.ts";
import type { TableFormat } from "../table/format.ts";
import { readTable } from "../table/read.ts";
import type { NodeDescription, Skip } from "../types.ts";
import { type LargestMachine, scaledTo } from "./google-scale.ts";

const COLUMNS = ["time", "machine ID", "event type", "platform ID", "CPUs", "memory"] as const;

const MACHINE_EVENTS: TableFormat<(typeof COLUMNS)[number]> = {
  title: "a machine_events table",
  delimiter: ",",
  columns: COLUMNS,
  required: COLUMNS.map((column) => [column]),
  headerless: COLUMNS,
};

const [ADD, REMOVE, UPDATE] = [0, 1, 2];

interface GoogleMachine {
  readonly isUp: boolean;
  readonly place: string;
  readonly node: NodeDescription | undefined;
}

/** The machines of Google's 2011 trace that are up at `at` on the trace's clock, or else at its first event. */
export async function readGoogleMachines(
  files: readonly string[],
  { at, largestMachine }: { readonly at?: number | undefined; readonly largestMachine: LargestMachine },
  skip: Skip,
): Promise<NodeDescription[]> {
  const machines = new Map<number, GoogleMachine>();
  let atMs = at;
  for await (const row of readTable(files, MACHINE_EVENTS)) {
    const timeMs = row.amount("time") / 1000;
    const id = row.count("machine ID");
    const event = row.count("event type", UPDATE);
    const [cpu, memory] = [row.optionalAmount("CPUs"), row.optionalAmount("memory")];
    atMs ??= timeMs;
    const earlier = machines.get(id);
    const labels: Labels = row.text("platform ID") === "" ? {} : { platform: row.name("platform ID") };
    const node = cpu && memory !== undefined ? { capacity: scaledTo(largestMachine, cpu, memory), labels } : undefined;
    if (timeMs <= atMs) {
      const isUp = event === ADD || (event !== REMOVE && (earlier?.isUp ?? true));
      machines.set(id, { isUp, place: row.place, node: node ?? earlier?.node });
    } else if (earlier && !earlier.node) {
      // Some machines are added with no capacity, which a later update supplies.
      machines.set(id, { ...earlier, node });
    }
  }
  return [...machines.values()].flatMap(({ isUp, place, node }) => {
    if (isUp && !node) skip("the machine's capacity is not recorded", place);
    return isUp && node ? [node] : [];
  });
}
