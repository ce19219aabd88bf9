import { amountOf, dominantShare, namesIn, type Resources } from "../protocol/resources.ts";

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
