import type { Assignment } from "../protocol/stay.ts";

// Time that is taken from a task, by suspending or shrinking it, counts towards neither its progress nor its timeout.
// All times here are measured from the start of the stay.

export interface Throttling {
  /** The present CPU limit. 0 suspends the task. */
  readonly throttledToMillis?: number | null;
  /** When the limit last changed. */
  readonly throttledAtMs?: number;
  /** Run time that it had lost by then. */
  readonly forgoneMs?: number;
}

/** The share of its request that it may use. */
export function paceOf({ spec }: Assignment, limitMillis: number | null | undefined): number {
  if (limitMillis === 0) return 0;
  return limitMillis ? Math.min(1, limitMillis / spec.resources.cpuMillis) : 1;
}

export function forgoneMsAt(assignment: Assignment, throttling: Throttling, ranMs: number): number {
  const { throttledToMillis, throttledAtMs = 0, forgoneMs = 0 } = throttling;
  return forgoneMs + Math.max(0, ranMs - throttledAtMs) * (1 - paceOf(assignment, throttledToMillis));
}

/** How much longer it may run at its present pace: 0 once it is over, and infinite if it has no timeout or is suspended. */
export function msUntilTimeout(assignment: Assignment, throttling: Throttling, ranMs: number): number {
  const { timeoutMs = Number.POSITIVE_INFINITY } = assignment.spec;
  const remainingMs = timeoutMs - assignment.progressMs - (ranMs - forgoneMsAt(assignment, throttling, ranMs));
  return remainingMs <= 0 ? 0 : remainingMs / paceOf(assignment, throttling.throttledToMillis);
}
