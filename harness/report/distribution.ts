import { type Percentiles, percentilesOf } from "../measure/numbers.ts";

export const BINS_PER_DECADE = 8;
const SHORTEST_MS = 0.1;

/** Times, counted in bins of equal width on a logarithmic scale. */
export interface LogHistogram extends Percentiles {
  readonly count: number;
  /** `counts[0]` is this bin, and the others follow without a gap. */
  readonly firstBin: number;
  readonly counts: readonly number[];
}

/** Bin n holds the times from position n up to position n + 1. */
export function positionOf(ms: number): number {
  return Math.log10(Math.max(ms, SHORTEST_MS)) * BINS_PER_DECADE;
}

export function msAt(position: number): number {
  return 10 ** (position / BINS_PER_DECADE);
}

export function distributionOf(timesMs: readonly number[]): LogHistogram {
  const bins = new Map<number, number>();
  for (const ms of timesMs) {
    const bin = Math.floor(positionOf(ms));
    bins.set(bin, (bins.get(bin) ?? 0) + 1);
  }
  const firstBin = bins.size > 0 ? Math.min(...bins.keys()) : 0;
  const length = Math.max(firstBin - 1, ...bins.keys()) - firstBin + 1;
  const counts = Array.from({ length }, (_, offset) => bins.get(firstBin + offset) ?? 0);
  return { count: timesMs.length, ...percentilesOf(timesMs), firstBin, counts };
}
