// Back-off, blocklists and stragglers. The blocklists and the straggler copies follow Fuxi.

export const FAILURES_TO_BLOCK_FOR_JOB = 3;
export const JOBS_TO_BLOCK_FOR_CELL = 2;
export const BLOCKLIST_MS = 10 * 60_000;
/** A retry waits this long for a node on which it has not failed. */
export const AVOID_MS = 30_000;
/** A service that ran this long is restarted as if it had never failed. */
export const STEADY_RUN_MS = 60_000;

const STRAGGLER_DONE_SHARE = 0.9;
const STRAGGLER_MULTIPLE = 2;

/** A tenth of the nodes. A small cluster may still blocklist one, but never its only one. */
export function maxBlocklistedNodes(nodeCount: number): number {
  return nodeCount < 2 ? 0 : Math.max(1, Math.floor(nodeCount / 10));
}

export function restartDelayMs(shortRunsInARow: number): number {
  return Math.min(60_000, 500 * 2 ** shortRunsInARow);
}

export interface Progress {
  readonly count: number;
  readonly done: number;
  readonly meanMs: number;
}

/** The run time past which a task gets a second copy, or undefined while too few have finished. */
export function stragglerAfterMs({ count, done, meanMs }: Progress, normalMs: number): number | undefined {
  return done >= STRAGGLER_DONE_SHARE * count ? Math.max(normalMs, STRAGGLER_MULTIPLE * meanMs) : undefined;
}
