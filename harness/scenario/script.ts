import { seededRandom } from "../../protocol/seeded-random.ts";
import type { JobArrival } from "../workload/types.ts";
import type { Scenario } from "./load.ts";
import type { Step, StepOf } from "./steps.ts";

/** Something to do at `atMs`: a step, or the submission of a workload's job. */
export type ScriptEvent = Step | JobArrival;

/** One node's changes. They depend on nothing but the seed, so that policies can be compared on the same ones. */
function* changesOf({ atMs: fromMs, what }: StepOf<"fluctuate">, node: string, seed: number): Iterator<ScriptEvent> {
  const random = seededRandom(seed, `fluctuate/${node}/${fromMs}`);
  for (let [atMs, turn] = [fromMs, 0]; atMs < fromMs + what.for; atMs += what.every.draw(random)) {
    yield { verb: "change", atMs, forMs: undefined, what: { node: [node], cpu: what.cpu[turn++ % what.cpu.length] } };
  }
}

/** The workloads and the steps as one stream, in time order and up to `until`. At one time, jobs arrive first. */
export async function* eventsOf({ value, workloads }: Scenario): AsyncIterable<ScriptEvent> {
  const sources: (AsyncIterator<ScriptEvent> | Iterator<ScriptEvent>)[] = [
    ...workloads.map((workload) => workload.arrivals()[Symbol.asyncIterator]()),
    value.steps
      .filter(({ verb }) => verb !== "fluctuate")
      .sort((left, right) => left.atMs - right.atMs)
      .values(),
    ...value.steps.flatMap((step) =>
      step.verb === "fluctuate" ? step.what.node.map((node) => changesOf(step, node, value.seed)) : [],
    ),
  ];
  try {
    const heads: (ScriptEvent | undefined)[] = [];
    for (const source of sources) heads.push((await source.next()).value);
    for (;;) {
      const soonestMs = Math.min(...heads.map((head) => head?.atMs ?? Number.POSITIVE_INFINITY));
      const index = heads.findIndex((head) => head?.atMs === soonestMs);
      const event = heads[index];
      if (!event || event.atMs > (value.until ?? event.atMs)) return;
      yield event;
      heads[index] = (await sources[index]?.next())?.value;
    }
  } finally {
    for (const source of sources) await source.return?.();
  }
}
