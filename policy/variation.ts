import type { NodeView } from "../protocol/node-view.ts";
import { NO_RESOURCES, type Resources } from "../protocol/resources.ts";
import { MEBIBYTE } from "../protocol/units.ts";
import type { Variation } from "../protocol/variation.ts";

// The mean and the standard deviation of use: exponentially weighted for each task, and summed for its node.

/** The weight of past use falls by a factor of e in this time. */
const WINDOW_MS = 3_600_000;
/** The latest value counts as if it had already lasted this long, so a young task's start-up is soon outweighed. */
const LATEST_COUNTS_MS = 60_000;

const STEADY: Variation = { cpuOffsetMillis: 0, memoryOffsetBytes: 0, cpuVarianceMillis2: 0, memoryVarianceMib2: 0 };

/** A task's use up to `atMs`, since when it has been `use`. */
export interface UseHistory {
  readonly atMs: number;
  readonly use: Resources;
  /** From 0, before any time has passed, towards 1. */
  readonly weight: number;
  readonly cpu: Moments;
  readonly memory: Moments;
}

interface Moments {
  readonly mean: number;
  readonly variance: number;
}

const NO_MOMENTS: Moments = { mean: 0, variance: 0 };

function blended({ mean, variance }: Moments, value: number, share: number): Moments {
  const step = value - mean;
  return { mean: mean + share * step, variance: (1 - share) * (variance + share * step * step) };
}

/** Drivers tell only of changes, so each value is weighted by how long it held. */
export function withUse(history: UseHistory | undefined, use: Resources, atMs: number): UseHistory {
  if (!history) return { atMs, use, weight: 0, cpu: NO_MOMENTS, memory: NO_MOMENTS };
  const added = -Math.expm1(-Math.max(0, atMs - history.atMs) / WINDOW_MS);
  const weight = history.weight * (1 - added) + added;
  const share = weight > 0 ? added / weight : 0;
  const cpu = blended(history.cpu, history.use.cpuMillis, share);
  return { atMs, use, weight, cpu, memory: blended(history.memory, history.use.memoryBytes, share) };
}

export function variationOf(history: UseHistory): Variation | undefined {
  if (history.weight === 0) return undefined;
  const { use, cpu, memory } = withUse(history, history.use, history.atMs + LATEST_COUNTS_MS);
  return unlessSteady({
    cpuOffsetMillis: Math.round(cpu.mean - use.cpuMillis),
    memoryOffsetBytes: MEBIBYTE * Math.round((memory.mean - use.memoryBytes) / MEBIBYTE),
    cpuVarianceMillis2: Math.round(cpu.variance),
    memoryVarianceMib2: Math.round(memory.variance / MEBIBYTE ** 2),
  });
}

export function isSameVariation(left = STEADY, right = STEADY): boolean {
  return (
    left.cpuOffsetMillis === right.cpuOffsetMillis &&
    left.memoryOffsetBytes === right.memoryOffsetBytes &&
    left.cpuVarianceMillis2 === right.cpuVarianceMillis2 &&
    left.memoryVarianceMib2 === right.memoryVarianceMib2
  );
}

function unlessSteady(variation: Variation): Variation | undefined {
  return isSameVariation(variation, STEADY) ? undefined : variation;
}

/** The sum with one more part, or with a `sign` of -1 one less. */
export function withVariation(
  sum: Variation | undefined,
  part: Variation | undefined,
  sign: 1 | -1,
): Variation | undefined {
  if (!part) return sum;
  const { cpuOffsetMillis, memoryOffsetBytes, cpuVarianceMillis2, memoryVarianceMib2 } = sum ?? STEADY;
  return unlessSteady({
    cpuOffsetMillis: cpuOffsetMillis + sign * part.cpuOffsetMillis,
    memoryOffsetBytes: memoryOffsetBytes + sign * part.memoryOffsetBytes,
    cpuVarianceMillis2: Math.max(0, cpuVarianceMillis2 + sign * part.cpuVarianceMillis2),
    memoryVarianceMib2: Math.max(0, memoryVarianceMib2 + sign * part.memoryVarianceMib2),
  });
}

/** A node or a task. One that tells of no variation, as an agent of release 0.1.0, is taken to be steady. */
export type Varying = Pick<NodeView, "used" | "variation">;

export function meanUseOf({ used, variation }: Varying): Resources {
  if (!variation) return used;
  return {
    cpuMillis: Math.max(0, used.cpuMillis + variation.cpuOffsetMillis),
    memoryBytes: Math.max(0, used.memoryBytes + variation.memoryOffsetBytes),
  };
}

export function stdDevOf({ variation }: Varying): Resources {
  if (!variation) return NO_RESOURCES;
  return {
    cpuMillis: Math.sqrt(variation.cpuVarianceMillis2),
    memoryBytes: MEBIBYTE * Math.sqrt(variation.memoryVarianceMib2),
  };
}

/** The history of a task that has come from another node, where it ran for `ranMs`. */
export function historyFrom(task: Varying, ranMs: number, atMs: number): UseHistory {
  const [mean, stdDev] = [meanUseOf(task), stdDevOf(task)];
  const cpu = { mean: mean.cpuMillis, variance: stdDev.cpuMillis ** 2 };
  const memory = { mean: mean.memoryBytes, variance: stdDev.memoryBytes ** 2 };
  return { atMs, use: task.used, weight: -Math.expm1(-ranMs / WINDOW_MS), cpu, memory };
}

/** This much of a departure from the mean is expected to persist. */
const PERSISTENCE = 0.7;

/** By the logistic curve, which is within 0.01 of the normal distribution's. */
function chanceOver(limit: number, used: number, mean: number, stdDev: number): number {
  const expected = mean + PERSISTENCE * (used - mean);
  return stdDev > 0 ? 1 / (1 + Math.exp((1.702 * (limit - expected)) / stdDev)) : Number(expected > limit);
}

/** The chance that the node is overloaded at some given moment in the near future, if it keeps its tasks. */
export function overloadChanceOf(node: Varying & Pick<NodeView, "capacity">): number {
  const { used, capacity } = node;
  const [mean, stdDev] = [meanUseOf(node), stdDevOf(node)];
  const cpu = chanceOver(capacity.cpuMillis, used.cpuMillis, mean.cpuMillis, stdDev.cpuMillis);
  if (capacity.memoryBytes === 0) return cpu;
  return cpu + (1 - cpu) * chanceOver(capacity.memoryBytes, used.memoryBytes, mean.memoryBytes, stdDev.memoryBytes);
}
