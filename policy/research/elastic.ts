import type { NodeView } from "../../protocol/node-view.ts";
import { add, fitsBeside, type Resources, subtract } from "../../protocol/resources.ts";

/** Stands in for a disk budget: no more of a queue's tasks than this spill on one node at once. */
export const MAX_SPILLING_PER_NODE = 3;

export interface Release {
  readonly inMs: number;
  readonly resources: Resources;
}

/** When a full node will have room for one more such task, for each time that the releases make some. */
export function openingsMs(
  { counted, capacity }: NodeView,
  request: Resources,
  releases: readonly Release[],
): number[] {
  const openings: number[] = [];
  let taken = counted;
  for (const { inMs, resources } of releases.toSorted((left, right) => left.inMs - right.inMs)) {
    taken = subtract(taken, resources);
    for (; fitsBeside(request, taken, capacity); taken = add(taken, request)) openings.push(inMs);
  }
  return openings;
}

/** How long a job would still take, if its waiting tasks ran at full size, one after another, from each opening on. */
export function expectedRemainingMs(openings: readonly number[], waiting: number, taskMs: number): number {
  if (openings.length === 0) return Number.POSITIVE_INFINITY;
  const doneBy = (ms: number): number =>
    openings.reduce((sum, fromMs) => sum + Math.max(0, Math.floor((ms - fromMs) / taskMs)), 0);
  let [tooSoonMs, enoughMs] = [0, Math.ceil((openings[0] ?? 0) + waiting * taskMs) + 1];
  while (enoughMs - tooSoonMs > 1) {
    const middleMs = Math.floor((tooSoonMs + enoughMs) / 2);
    if (doneBy(middleMs) >= waiting) enoughMs = middleMs;
    else tooSoonMs = middleMs;
  }
  return enoughMs;
}

/** A task starts with less memory only if it then ends no later than its job would have. */
export function isWorthStartingSmall(taskMs: number, slowdown: number, jobRemainingMs: number): boolean {
  return taskMs * slowdown <= jobRemainingMs;
}
