import { PRIORITIES } from "../protocol/spec/job.ts";
import type { Policy } from "../protocol/spec/settings.ts";

/** The facts about a pending job that its rank may depend on. */
export interface PendingJobFacts {
  readonly submittedAtMs: number;
  readonly remainingTasks: number;
  readonly cpuMillis: number;
  /** Per task: declared, or learnt from those that finished. */
  readonly estimateMs: number | undefined;
}

/** Lower goes first. A rank does not change with time, so nothing is ever sorted again. */
type Order = (job: PendingJobFacts, policy: Policy) => number;

const ORDERS: Record<Policy["order"], Order> = {
  fifo: ({ submittedAtMs }, { ageingMs }) => submittedAtMs / ageingMs,
  // Least remaining work first, where each `ageing` of waiting counts as halving the work.
  smallest: ({ submittedAtMs, remainingTasks, cpuMillis, estimateMs }, { ageingMs, shortCutoffMs }) =>
    Math.log2(1 + remainingTasks * cpuMillis * (estimateMs ?? shortCutoffMs)) + submittedAtMs / ageingMs,
};

export function rankOf(policy: Policy, job: PendingJobFacts): number {
  return ORDERS[policy.order](job, policy);
}

export function isShort({ shortCutoffMs }: Policy, estimateMs: number | undefined): boolean {
  return estimateMs !== undefined && estimateMs <= shortCutoffMs;
}

/** CPU that jobs which are not short may still take in a cell, or undefined without a reserve. */
export function longRoomMillis(policy: Policy, capacityMillis: number, freeMillis: number): number | undefined {
  const reserveMillis = 1000 * Math.floor((policy.shortReserve * capacityMillis) / 1000 + 1e-9);
  return reserveMillis > 0 ? freeMillis - reserveMillis : undefined;
}

/**
 * Production work goes first. Then a queue that is under its share goes ahead of any priority, as it would otherwise
 * preempt whoever took the room.
 */
export function urgencyOf(priorityRank: number, shareFilled: number, rank: number): number[] {
  const isProduction = PRIORITIES[priorityRank] === "production";
  return [isProduction ? 0 : shareFilled < 1 ? 1 : 2, priorityRank, shareFilled, rank];
}

/** Item by item; negative if `left` is more urgent. */
export function compareUrgency(left: readonly number[], right: readonly number[]): number {
  for (let index = 0; index < left.length; index++) {
    const difference = (left[index] ?? 0) - (right[index] ?? 0);
    if (difference !== 0) return difference;
  }
  return 0;
}
