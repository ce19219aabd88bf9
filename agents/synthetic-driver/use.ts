import type { UsePattern } from "../../protocol/job.ts";
import { isSameSize, type Resources } from "../../protocol/resources.ts";
import { seededRandom } from "../../protocol/seeded-random.ts";
import type { TaskId } from "../../protocol/stay.ts";

/** What a task uses until its run time reaches `untilMs`. */
export interface Stretch {
  readonly use: Resources;
  readonly untilMs: number;
}

/** Takes a run time that never goes back. */
export type UseCurve = (progressMs: number) => Stretch;

export function flatCurve(use: Resources): UseCurve {
  const stretch = { use, untilMs: Number.POSITIVE_INFINITY };
  return () => stretch;
}

/** The same on every machine, so a task that moves takes its spikes with it. */
export function curveOf(pattern: UsePattern, task: TaskId): UseCurve {
  return pattern.kind === "series" ? seriesCurve(pattern) : spikeCurve(pattern, task);
}

function seriesCurve({ intervalMs, samples }: Extract<UsePattern, { kind: "series" }>): UseCurve {
  const last = samples.length - 1;
  return (progressMs) => {
    let index = Math.floor(progressMs / intervalMs);
    // Rounding can leave the quotient just under a boundary that has been reached.
    if ((index + 1) * intervalMs <= progressMs) index++;
    const use = samples[Math.min(index, last)] as Resources;
    return { use, untilMs: index < last ? (index + 1) * intervalMs : Number.POSITIVE_INFINITY };
  };
}

function spikeCurve(pattern: Extract<UsePattern, { kind: "spikes" }>, task: TaskId): UseCurve {
  const random = seededRandom(task.index, task.job);
  let spiking = true;
  let untilMs = 0;
  return (progressMs) => {
    while (untilMs <= progressMs) {
      spiking = !spiking;
      untilMs -= (spiking ? pattern.lastingMs : pattern.everyMs) * Math.log(1 - random());
    }
    return { use: spiking ? pattern.peak : pattern.base, untilMs };
  };
}

export function isSameUse(left: Resources, right: Resources): boolean {
  return isSameSize(left, right) && JSON.stringify(left.countableMillis) === JSON.stringify(right.countableMillis);
}
