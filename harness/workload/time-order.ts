import type { JobArrival } from "./types.ts";

const BLOCK_JOBS = 256;

/**
 * Sorts a stream that can be read twice, holding only the jobs that are out of order. The first reading notes the
 * earliest time in each block of jobs. The second then knows, after each block, which jobs nothing can precede.
 */
export class TimeOrder {
  private readonly earliestMsByBlock: number[] = [];
  private jobs = 0;

  note(atMs: number): void {
    const block = Math.floor(this.jobs++ / BLOCK_JOBS);
    this.earliestMsByBlock[block] = Math.min(atMs, this.earliestMsByBlock[block] ?? atMs);
  }

  /** Jobs of one time keep their order. */
  async *sorted(arrivals: AsyncIterable<JobArrival> | Iterable<JobArrival>): AsyncIterable<JobArrival> {
    const earliestMsFrom = [...this.earliestMsByBlock, Number.POSITIVE_INFINITY];
    for (let block = earliestMsFrom.length - 2; block >= 0; block--) {
      earliestMsFrom[block] = Math.min(...earliestMsFrom.slice(block, block + 2));
    }
    const byTime = (left: JobArrival, right: JobArrival): number => left.atMs - right.atMs;
    let held: JobArrival[] = [];
    let sortAtLength = 0;
    let read = 0;
    for await (const arrival of arrivals) {
      held.push(arrival);
      if (++read % BLOCK_JOBS !== 0 || held.length < sortAtLength) continue;
      const safeMs = earliestMsFrom[read / BLOCK_JOBS] ?? Number.POSITIVE_INFINITY;
      yield* held.filter(({ atMs }) => atMs <= safeMs).sort(byTime);
      held = held.filter(({ atMs }) => atMs > safeMs);
      // Waiting for the backlog to double keeps a log in reverse order from taking quadratic time.
      sortAtLength = 2 * held.length;
    }
    yield* held.sort(byTime);
  }
}
