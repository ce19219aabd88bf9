import { seededRandom } from "../../protocol/seeded-random.ts";
import type { Scenario } from "../scenario/load.ts";
import { agentsIn } from "../scenario/steps.ts";
import { Topology } from "../scenario/topology.ts";
import { shuffled } from "../workload/shuffle.ts";
import type { JobArrival, Workload } from "../workload/types.ts";
import { hasPassed, Simulation, type Summary } from "./simulation.ts";

// Borg's cell compaction: nodes are taken away in a random order until the work no longer fits.

export interface Trial {
  readonly seed: number;
  /** Null if all the nodes are too few. */
  readonly nodes: number | null;
  /** The run with one node fewer, or with all of them if those are too few. */
  readonly failed: Summary | undefined;
  /** Runs with a violation, which is a fault however few the nodes. */
  readonly broken: readonly Summary[];
}

export function checkIsCompactable({ value, errorAt }: Scenario): void {
  if (value.expect.length === 0) {
    throw errorAt(["expect"], "is needed, to say when the work still fits, as in: jobCompletionSeconds.long.p90 < 2h");
  }
  const index = value.steps.findIndex(({ verb }) => verb === "addNode");
  if (index >= 0) throw errorAt(["steps", index], "addNode cannot go with compact, which sets the nodes itself");
}

/** Every run plays the same jobs, so their files are read once. */
async function inMemory(workload: Workload): Promise<Workload> {
  const all: JobArrival[] = [];
  for await (const arrival of workload.arrivals()) all.push(arrival);
  return {
    ...workload,
    async *arrivals() {
      yield* all;
    },
  };
}

/** The lowest count from `least` to `most` that fits, or `most + 1`, by exponential search from a guess. */
async function search(
  fits: (count: number) => Promise<boolean>,
  least: number,
  most: number,
  guess: number | undefined,
): Promise<number> {
  let [tooFew, enough] = [least - 1, most + 1];
  let next = Math.max(least, Math.min(most, guess ?? most));
  for (let stride = guess === undefined ? most : 1; enough - tooFew > 1; stride *= 2) {
    const isEnough = await fits(next);
    if (isEnough) enough = next;
    else tooFew = next;
    next += isEnough ? -stride : stride;
    if (next <= tooFew || next >= enough) next = Math.ceil((tooFew + enough) / 2);
  }
  return enough;
}

/** The fewest nodes on which the scenario meets its expectations. Its seed decides the order. Nodes that its steps name stay. */
export async function compact(
  scenario: Scenario,
  guess: number | undefined,
  onRun: (nodes: number) => void,
): Promise<Trial> {
  const { value, topology } = scenario;
  const workloads = await Promise.all(scenario.workloads.map(inMemory));
  const named = new Set(value.steps.flatMap((step) => agentsIn(step).names));
  const removable = shuffled(
    topology.nodes.filter(({ name }) => !named.has(name)),
    seededRandom(value.seed, "compaction"),
  );
  const { nodeCount } = topology;
  const failures = new Map<number, Summary>();
  const fits = async (count: number): Promise<boolean> => {
    onRun(count);
    const gone = new Set(removable.slice(0, nodeCount - count).map(({ name }) => name));
    const kept = [...topology.members.values()].filter(({ name }) => !gone.has(name));
    const smaller = new Topology(kept, topology.outdated);
    const summary = await new Simulation({ ...scenario, workloads, topology: smaller }).run();
    if (!hasPassed(summary)) failures.set(count, summary);
    return !failures.has(count);
  };
  const fewest = await search(fits, Math.max(1, nodeCount - removable.length), nodeCount, guess);
  return {
    seed: value.seed,
    nodes: fewest <= nodeCount ? fewest : null,
    failed: failures.get(fewest - 1),
    broken: [...failures.values()].filter(({ violations }) => violations.length > 0),
  };
}
