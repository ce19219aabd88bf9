// Least attained service on one node, for tasks of unknown length.

const MOST_VICTIMS_CONSIDERED = 4;

export interface Sharer {
  readonly cpuMillis: number;
  readonly attainedMs: number;
  /** Absent while it is suspended or has not begun. */
  readonly runningForMs: number | undefined;
  readonly suspensions: number;
}

/** The first subset of the leading items, in binary counting order, that `isEnough`. */
export function firstSufficientSubset<T>(items: readonly T[], isEnough: (subset: T[]) => boolean): T[] | undefined {
  const leading = items.slice(0, MOST_VICTIMS_CONSIDERED);
  for (let mask = 0; mask < 2 ** leading.length; mask++) {
    const subset = leading.filter((_, index) => mask & (1 << index));
    if (isEnough(subset)) return subset;
  }
  return undefined;
}

/** Each suspension buys a task a longer undisturbed run. */
export function protectionMs(sliceMs: number, suspensions: number): number {
  return sliceMs * (suspensions + 1);
}

/** The tasks that should be running. Those that never ran go first, and may displace anyone. */
export function chooseRunning<T extends Sharer>(tasks: readonly T[], capacityMillis: number, sliceMs: number): Set<T> {
  const sumOf = (some: Iterable<T>): number => [...some].reduce((sum, { cpuMillis }) => sum + cpuMillis, 0);
  const byService = tasks.toSorted((left, right) => left.attainedMs - right.attainedMs);
  const running = new Set(byService.filter(({ runningForMs }) => runningForMs !== undefined));
  for (const waiter of byService.filter((task) => !running.has(task))) {
    const yields = ({ runningForMs, attainedMs, suspensions }: T): boolean =>
      runningForMs !== undefined &&
      (waiter.attainedMs === 0 ||
        (attainedMs > waiter.attainedMs && runningForMs >= protectionMs(sliceMs, suspensions)));
    const shortMillis = sumOf(running) + waiter.cpuMillis - capacityMillis;
    const victims = firstSufficientSubset([...running].filter(yields).reverse(), (some) => sumOf(some) >= shortMillis);
    if (!victims) continue;
    for (const victim of victims) running.delete(victim);
    running.add(waiter);
  }
  return running;
}
