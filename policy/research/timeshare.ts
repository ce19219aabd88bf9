// Least attained service on one node, for tasks of unknown length.

const MAX_VICTIMS_CONSIDERED = 4;
/** Scheduling passes in each time slice: one a second by default. */
export const PASSES_PER_SLICE = 120;

export interface TimesharedTask {
  readonly cpuMillis: number;
  readonly attainedMs: number;
  /** Absent while it is suspended or has not begun. */
  readonly runningForMs: number | undefined;
  readonly suspensions: number;
  /** It is never suspended. */
  readonly isExempt?: boolean;
}

/** The first subset of the leading items, in binary counting order, that `isEnough`. */
export function firstSufficientSubset<T>(items: readonly T[], isEnough: (subset: T[]) => boolean): T[] | undefined {
  const leading = items.slice(0, MAX_VICTIMS_CONSIDERED);
  for (let mask = 0; mask < 2 ** leading.length; mask++) {
    const subset = leading.filter((_, index) => mask & (1 << index));
    if (isEnough(subset)) return subset;
  }
  return undefined;
}

/** Each suspension lengthens the task's next protected run. */
function isProtected({ runningForMs = 0, suspensions }: TimesharedTask, sliceMs: number): boolean {
  return runningForMs < sliceMs * (suspensions + 1);
}

/** The tasks that should be running. New ones go first, and may displace any that has run for one pass. */
export function chooseRunning<T extends TimesharedTask>(
  tasks: readonly T[],
  capacityMillis: number,
  sliceMs: number,
): Set<T> {
  const sumOf = (some: Iterable<T>): number => [...some].reduce((sum, { cpuMillis }) => sum + cpuMillis, 0);
  const byService = tasks.toSorted((left, right) => left.attainedMs - right.attainedMs);
  const running = new Set(byService.filter(({ runningForMs, isExempt }) => isExempt || runningForMs !== undefined));
  const suspendable = (): T[] =>
    [...running].filter(({ runningForMs, isExempt }) => !isExempt && runningForMs !== undefined).reverse();
  // An exempt task has come, or the node has shrunk.
  for (const task of suspendable()) if (sumOf(running) > capacityMillis) running.delete(task);
  for (const waiter of byService.filter((task) => !running.has(task))) {
    const yields = (task: T): boolean =>
      waiter.attainedMs === 0
        ? (task.runningForMs ?? 0) >= sliceMs / PASSES_PER_SLICE
        : task.attainedMs > waiter.attainedMs && !isProtected(task, sliceMs);
    const shortMillis = sumOf(running) + waiter.cpuMillis - capacityMillis;
    const victims = firstSufficientSubset(suspendable().filter(yields), (some) => sumOf(some) >= shortMillis);
    if (!victims) continue;
    for (const victim of victims) running.delete(victim);
    running.add(waiter);
  }
  return running;
}
