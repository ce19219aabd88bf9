// How likely a node whose capacity changes is to keep it while a task runs.

export type Direction = "grow" | "shrink";

const WINDOW_MS = 24 * 3_600_000;
const MOST_GAPS = 2_000;

/** The time between two changes of one node. */
export interface Gap {
  readonly lengthMs: number;
  readonly after: Direction;
  readonly endedBy: Direction;
}

/** The chance that a node is not shrunk within `durationMs`, when its last change was `stableMs` ago. */
export function chanceOfFinishing(gaps: readonly Gap[], last: Direction, stableMs: number, durationMs: number): number {
  let [alike, shrinks, survivors, finishers] = [0, 0, 0, 0];
  for (const { lengthMs, after, endedBy } of gaps) {
    if (after === last) alike++;
    if (after === last && endedBy === "shrink") shrinks++;
    if (lengthMs > stableMs) survivors++;
    if (lengthMs > stableMs + durationMs) finishers++;
  }
  return alike === 0 || survivors === 0 ? 1 : 1 - (shrinks / alike) * (1 - finishers / survivors);
}

/** The changes of the last day, pooled over all nodes. */
export class CapacityHistory {
  private gaps: (Gap & { readonly atMs: number })[] = [];
  private readonly nodes = new Map<string, { cpuMillis: number; sinceMs: number; last: Direction }>();

  get isEmpty(): boolean {
    return this.gaps.length === 0;
  }

  /** A new node counts as having grown. */
  observe(name: string, cpuMillis: number, nowMs: number): void {
    const known = this.nodes.get(name);
    if (known?.cpuMillis === cpuMillis) return;
    const last = known && cpuMillis < known.cpuMillis ? "shrink" : "grow";
    this.nodes.set(name, { cpuMillis, sinceMs: nowMs, last });
    if (!known) return;
    this.gaps = this.gaps.filter(({ atMs }) => nowMs - atMs < WINDOW_MS).slice(1 - MOST_GAPS);
    this.gaps.push({ lengthMs: nowMs - known.sinceMs, after: known.last, endedBy: last, atMs: nowMs });
  }

  /** From 0 to 1. Of two nodes with the same chance, the one that has been stable for longer is a little higher. */
  safetyOf(name: string, durationMs: number, nowMs: number): number {
    const { sinceMs = nowMs, last = "grow" } = this.nodes.get(name) ?? {};
    const stableMs = nowMs - sinceMs;
    return 0.999 * chanceOfFinishing(this.gaps, last, stableMs, durationMs) + 1e-3 * Math.min(1, stableMs / WINDOW_MS);
  }
}
