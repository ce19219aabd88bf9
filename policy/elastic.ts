/** Stands in for a disk budget: no more of a job's tasks than this spill on one node at once. */
export const MOST_SPILLING_PER_NODE = 3;

/** How long a job would still take if its waiting tasks only ever followed those that run at full size. */
export function expectedRemainingMs(runningLeftMs: readonly number[], waiting: number, taskMs: number): number {
  const lanes = runningLeftMs.toSorted((left, right) => left - right);
  const lastLaneMs = lanes[(waiting - 1) % lanes.length];
  return lastLaneMs === undefined ? Number.POSITIVE_INFINITY : lastLaneMs + Math.ceil(waiting / lanes.length) * taskMs;
}

/** A task starts with less memory only if it then ends no later than its job would have. */
export function isWorthStartingSmall(taskMs: number, slowdown: number, jobRemainingMs: number): boolean {
  return taskMs * slowdown <= jobRemainingMs;
}
