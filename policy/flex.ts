import type { Resources } from "../protocol/resources.ts";

// Flex's controller: the penalty on measured load falls slowly while tasks are satisfied, and jumps when they are not.

export const FIRST_PENALTY = 1.5;
/** At 1 the penalty could never rise again. */
const MIN_PENALTY = 1.1;
const MAX_PENALTY = 5;
export const TARGET_QUALITY = 0.99;
const DECAY = 0.99;

/** Quality is the share of tasks that are satisfied. */
export function nextPenalty(penalty: number, quality: number, previousQuality: number): number {
  if (quality > TARGET_QUALITY) return Math.max(MIN_PENALTY, DECAY * penalty);
  const isWorsening = quality < TARGET_QUALITY && quality < previousQuality;
  return isWorsening ? Math.min(MAX_PENALTY, 2 * penalty - 1) : penalty;
}

interface Appetite<Amount = number> {
  readonly request: Amount;
  readonly demand: Amount;
}

/** A node shares a resource by request. A task is satisfied if it gets its demand or its request. */
function countUnsatisfied(tasks: readonly Appetite[], capacity: number): number {
  const claimOf = ({ request, demand }: Appetite): number => Math.min(request, demand);
  const claiming = tasks.filter((task) => claimOf(task) > 0);
  claiming.sort((left, right) => claimOf(left) / left.request - claimOf(right) / right.request);
  let rest = capacity;
  let weights = claiming.reduce((sum, { request }) => sum + request, 0);
  for (const [index, task] of claiming.entries()) {
    if (claimOf(task) > (rest * task.request) / weights + 1e-9) return claiming.length - index;
    rest -= claimOf(task);
    weights -= task.request;
  }
  return 0;
}

/** By the worse of CPU and memory. The tasks are listed only if the node is short. */
export function countUnsatisfiedOn(used: Resources, capacity: Resources, tasks: () => Appetite<Resources>[]): number {
  const countBy = (key: "cpuMillis" | "memoryBytes"): number => {
    // A machine declared without memory does not schedule by it.
    if (used[key] <= capacity[key] || capacity[key] === 0) return 0;
    const appetites = tasks().map(({ request, demand }) => ({ request: request[key], demand: demand[key] }));
    return countUnsatisfied(appetites, capacity[key]);
  };
  return Math.max(countBy("cpuMillis"), countBy("memoryBytes"));
}
