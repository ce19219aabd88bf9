import { isSameSize, type Resources } from "../../../protocol/resources.ts";
import { seededRandom } from "../../../protocol/seeded-random.ts";
import type { UsePattern } from "../../../protocol/spec/job.ts";
import type { TaskId } from "../../../protocol/stay.ts";

/** What a task uses until its run time reaches `untilMs`. */
export interface UseCurve {
  readonly use: Resources;
  readonly untilMs: number;
  /** Takes a run time that never goes back. */
  advanceTo(progressMs: number): void;
}

function stayAsItIs(): void {}

export function flatCurve(use: Resources): UseCurve {
  return { use, untilMs: Number.POSITIVE_INFINITY, advanceTo: stayAsItIs };
}

/** The same on every machine, so a task that moves takes its spikes with it. */
export function curveOf(pattern: UsePattern, task: TaskId): UseCurve {
  return pattern.kind === "series" ? new SeriesCurve(pattern) : new SpikeCurve(pattern, task);
}

class SeriesCurve implements UseCurve {
  private index = 0;

  constructor(private readonly pattern: Extract<UsePattern, { kind: "series" }>) {}

  get use(): Resources {
    return this.pattern.samples[this.index] as Resources;
  }

  get untilMs(): number {
    const { intervalMs, samples } = this.pattern;
    return this.index < samples.length - 1 ? (this.index + 1) * intervalMs : Number.POSITIVE_INFINITY;
  }

  advanceTo(progressMs: number): void {
    const { intervalMs, samples } = this.pattern;
    let index = Math.floor(progressMs / intervalMs);
    // Rounding can leave the quotient just under a boundary that has been reached.
    if ((index + 1) * intervalMs <= progressMs) index++;
    this.index = Math.min(index, samples.length - 1);
  }
}

class SpikeCurve implements UseCurve {
  untilMs = 0;
  private isSpiking = true;
  private readonly random: () => number;

  constructor(
    private readonly pattern: Extract<UsePattern, { kind: "spikes" }>,
    task: TaskId,
  ) {
    this.random = seededRandom(task.index, task.job);
  }

  get use(): Resources {
    return this.isSpiking ? this.pattern.peak : this.pattern.base;
  }

  advanceTo(progressMs: number): void {
    const { lastingMs, everyMs } = this.pattern;
    while (this.untilMs <= progressMs) {
      this.isSpiking = !this.isSpiking;
      this.untilMs -= (this.isSpiking ? lastingMs : everyMs) * Math.log(1 - this.random());
    }
  }
}

export function isSameUse(left: Resources, right: Resources): boolean {
  return isSameSize(left, right) && JSON.stringify(left.countableMillis) === JSON.stringify(right.countableMillis);
}
