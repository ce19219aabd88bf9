/** Even a job of one task sends this many probes: on a busy cluster, two would seldom find an idle node. */
export const MIN_PROBES = 20;
/** Starvation bound: a probe may be delayed by this many times its own task duration. */
const MAX_LOST_TASK_TIMES = 5;

export interface StickyProbe {
  readonly short: boolean;
  readonly estimateMs: number;
  readonly remaining: number;
  /** The total task duration of the probes that have overtaken it. */
  readonly lostMs: number;
}

/**
 * The place of the probe to serve: the one with the least remaining work, among the short probes ahead of all long
 * work that may overtake every one before them.
 */
export function nextByRemainingWork(queue: readonly StickyProbe[]): number {
  let best = 0;
  let leastWorkMs = Number.POSITIVE_INFINITY;
  let spareMs = Number.POSITIVE_INFINITY;
  for (const [place, { short, estimateMs, remaining, lostMs }] of queue.entries()) {
    if (!short) break;
    if (estimateMs <= spareMs && remaining * estimateMs < leastWorkMs)
      [best, leastWorkMs] = [place, remaining * estimateMs];
    spareMs = Math.min(spareMs, MAX_LOST_TASK_TIMES * estimateMs - lostMs);
  }
  return best;
}
