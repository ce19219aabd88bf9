import type { Arrival } from "../workload/types.ts";
import type { Scenario } from "./load.ts";
import type { Step } from "./steps.ts";

/** Something to do at `atMs`: a step, or the submission of a workload's job. */
export type Cue = Step | Arrival;

/** The workloads and the steps as one stream, in time order and up to `until`. At one time, jobs arrive first. */
export async function* cuesOf({ value, workloads }: Scenario): AsyncIterable<Cue> {
  const sources: (AsyncIterator<Cue> | Iterator<Cue>)[] = [
    ...workloads.map((workload) => workload.arrivals()[Symbol.asyncIterator]()),
    value.steps.toSorted((left, right) => left.atMs - right.atMs).values(),
  ];
  try {
    const heads: (Cue | undefined)[] = [];
    for (const source of sources) heads.push((await source.next()).value);
    for (;;) {
      const soonestMs = Math.min(...heads.map((head) => head?.atMs ?? Number.POSITIVE_INFINITY));
      const index = heads.findIndex((head) => head?.atMs === soonestMs);
      const cue = heads[index];
      if (!cue || cue.atMs > (value.until ?? cue.atMs)) return;
      yield cue;
      heads[index] = (await sources[index]?.next())?.value;
    }
  } finally {
    for (const source of sources) await source.return?.();
  }
}
