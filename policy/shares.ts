import {
  add,
  amountOf,
  dominantShare,
  fitsBeside,
  NO_RESOURCES,
  namesIn,
  type Resources,
  subtract,
} from "../protocol/resources.ts";

/** How much of its share a queue holds, from 0 to 1. Its share is `keep` of any one resource. */
export function shareFilled(use: Resources, keep: Resources): number {
  const filled = keep.cpuMillis > 0 ? dominantShare(use, keep) : 1;
  return filled > 1 - 1e-9 ? 1 : filled;
}

/** How many more tasks of this size a queue may run within its share. */
export function tasksWithinShare(use: Resources, task: Resources, share: number, capacity: Resources): number {
  const counts = namesIn(task)
    .filter((name) => amountOf(task, name) > 0)
    .map((name) => (share * amountOf(capacity, name) - amountOf(use, name)) / amountOf(task, name));
  return Math.max(0, Math.floor(Math.min(...counts) + 1e-9));
}

export interface Tenant {
  readonly queue: string;
  readonly resources: Resources;
}

/**
 * Tenants whose leaving makes room for `wanted`, none of them needlessly, or undefined if there is no such set.
 * Earlier tenants are taken first. `mayLose` says whether a queue can give up an amount.
 */
export function chooseVictims<T extends Tenant>(
  wanted: Resources,
  taken: Resources,
  capacity: Resources,
  tenants: readonly T[],
  mayLose: (queue: string, amount: Resources) => boolean,
): T[] | undefined {
  const sumOf = (some: readonly T[]): Resources => some.reduce((sum, each) => add(sum, each.resources), NO_RESOURCES);
  const isEnough = (some: readonly T[]): boolean => fitsBeside(wanted, subtract(taken, sumOf(some)), capacity);
  let victims: T[] = [];
  for (const tenant of tenants) {
    if (isEnough(victims)) break;
    const fromItsQueue = [tenant, ...victims.filter(({ queue }) => queue === tenant.queue)];
    if (mayLose(tenant.queue, sumOf(fromItsQueue))) victims.push(tenant);
  }
  if (!isEnough(victims)) return undefined;
  for (const victim of victims.toReversed()) {
    const others = victims.filter((each) => each !== victim);
    if (isEnough(others)) victims = others;
  }
  return victims;
}
