/** A node's queue, as the scheduler of long jobs sees it. */
export interface NodeQueue {
  /** How long one more task would wait there. */
  readonly waitMs: number;
  /** How many tasks it can start at once, without that wait. */
  readonly freeSlots: number;
  /** How many of the job's tasks it can run side by side. */
  readonly slots: number;
}

/** Assigns each task to the queue with the shortest wait, the first among equals. Gives the count for each queue. */
export function placeByLeastWait<T extends NodeQueue>(
  lines: readonly T[],
  tasks: number,
  estimateMs: number,
): Map<T, number> {
  const counts = new Map<T, number>();
  const waitOf = (line: T): number => {
    const count = counts.get(line) ?? 0;
    // Free slots are taken a round at a time, so that a job spreads over the nodes that have some.
    if (count < line.freeSlots) return -(line.freeSlots - count) / line.slots;
    return line.waitMs + (count * estimateMs) / line.slots;
  };
  // A sorted array is a valid binary heap.
  const heap = lines.map((line, order) => ({ line, order, waitMs: waitOf(line) })).sort(compareWaits);
  for (let left = tasks, [first] = heap; left > 0 && first; left--, [first] = heap) {
    counts.set(first.line, (counts.get(first.line) ?? 0) + 1);
    first.waitMs = waitOf(first.line);
    sink(heap, first);
  }
  return counts;
}

interface Wait {
  readonly order: number;
  readonly waitMs: number;
}

function compareWaits(left: Wait, right: Wait): number {
  return left.waitMs - right.waitMs || left.order - right.order;
}

function sink<T extends Wait>(heap: T[], top: T): void {
  let place = 0;
  for (;;) {
    const [left, right] = [heap[2 * place + 1], heap[2 * place + 2]];
    const child = left && right && compareWaits(right, left) < 0 ? right : left;
    if (!child || compareWaits(top, child) <= 0) break;
    heap[place] = child;
    place = 2 * place + (child === left ? 1 : 2);
  }
  heap[place] = top;
}

/** The first consecutive short entries that are right behind a running or queued long task. */
export function stealableRun<T extends { readonly short: boolean }>(runsLongWork: boolean, queue: readonly T[]): T[] {
  const from = queue.findIndex(({ short }, index) => short && (index === 0 ? runsLongWork : !queue[index - 1]?.short));
  if (from < 0) return [];
  const until = queue.findIndex(({ short }, index) => index > from && !short);
  return queue.slice(from, until < 0 ? undefined : until);
}
