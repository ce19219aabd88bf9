// How likely a node whose capacity changes is to keep it while a task runs.

type Direction = "grow" | "shrink";

const WINDOW_MS = 24 * 3_600_000;
const MAX_GAPS = 10_000;

/** The time between two changes of one node. */
export interface Gap {
  readonly lengthMs: number;
  readonly after: Direction;
  readonly endedBy: Direction;
}

/** The chance that a node is not shrunk within `durationMs`, when its last change was `stableMs` ago. */
export type Forecast = (last: Direction, stableMs: number, durationMs: number) => number;

export function forecastFrom(gaps: readonly Gap[]): Forecast {
  const lengthsMs = Float64Array.from(gaps, ({ lengthMs }) => lengthMs).sort();
  const countOver = (ms: number): number => {
    let [low, high] = [0, lengthsMs.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((lengthsMs[middle] ?? 0) > ms) high = middle;
      else low = middle + 1;
    }
    return lengthsMs.length - low;
  };
  const shrinkShareAfter = (direction: Direction): number => {
    const alike = gaps.filter(({ after }) => after === direction);
    return alike.filter(({ endedBy }) => endedBy === "shrink").length / (alike.length || 1);
  };
  const shrinkShare = { grow: shrinkShareAfter("grow"), shrink: shrinkShareAfter("shrink") };
  return (last, stableMs, durationMs) => {
    const survivors = countOver(stableMs);
    return survivors === 0 ? 1 : 1 - shrinkShare[last] * (1 - countOver(stableMs + durationMs) / survivors);
  };
}

/** The changes of the last day, pooled over all nodes. */
export class CapacityHistory {
  private readonly gaps: (Gap & { readonly atMs: number })[] = [];
  private readonly nodes = new Map<string, { cpuMillis: number; sinceMs: number; last: Direction }>();
  private forecast: Forecast | undefined;

  /** A new node counts as having grown. */
  observe(name: string, cpuMillis: number, nowMs: number): void {
    const known = this.nodes.get(name);
    if (known?.cpuMillis === cpuMillis) return;
    const last = known && cpuMillis < known.cpuMillis ? "shrink" : "grow";
    this.nodes.set(name, { cpuMillis, sinceMs: nowMs, last });
    if (!known) return;
    this.gaps.push({ lengthMs: nowMs - known.sinceMs, after: known.last, endedBy: last, atMs: nowMs });
    if (this.gaps.length > MAX_GAPS) this.gaps.shift();
    this.forecast = undefined;
  }

  /**
   * Rates nodes from 0 to 1 for a task of that length, unless none has changed lately. Of two with the same chance,
   * the one that has been stable for longer is a little higher.
   */
  safetyFor(durationMs: number, nowMs: number): ((node: string) => number) | undefined {
    while (nowMs - (this.gaps[0]?.atMs ?? nowMs) >= WINDOW_MS) {
      this.gaps.shift();
      this.forecast = undefined;
    }
    if (this.gaps.length === 0) return undefined;
    const forecast = this.forecast ?? forecastFrom(this.gaps);
    this.forecast = forecast;
    return (name) => {
      const { sinceMs = nowMs, last = "grow" } = this.nodes.get(name) ?? {};
      const stableMs = nowMs - sinceMs;
      return 0.999 * forecast(last, stableMs, durationMs) + 1e-3 * Math.min(1, stableMs / WINDOW_MS);
    };
  }
}
