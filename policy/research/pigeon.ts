import type { NodeView } from "../../protocol/node-view.ts";
import { add, dominantShare } from "../../protocol/resources.ts";
import type { Needs } from "../../protocol/spec/job.ts";
import { refusalOf, withTask } from "../verdict.ts";
import { insertByPriority, isWorthWaitingFor } from "./node-queues.ts";

/** A queue looks past this many jobs that cannot start, for one that can. */
const MAX_PASSED = 32;

/** Splits `count` in proportion to the weights. Each share is rounded up or down by chance, and they add up. */
export function apportion(count: number, weights: readonly number[], random: () => number): number[] {
  const total = weights.reduce((sum, weight) => sum + weight, 0);
  if (total === 0) return weights.map(() => 0);
  const offset = random();
  let [weightSoFar, dealt] = [0, 0];
  return weights.map((weight) => {
    weightSoFar += weight;
    const share = Math.min(count, Math.floor((count * weightSoFar) / total + offset)) - dealt;
    dealt += share;
    return share;
  });
}

export interface Worker {
  /** With the tasks that are on their way to it. */
  readonly view: NodeView;
  /** It runs short tasks only. */
  readonly isReserved: boolean;
}

export interface QueuedTasks {
  readonly needs: Needs;
  readonly short: boolean;
  count: number;
}

export function mayWaitFor({ view, isReserved }: Worker, { needs, short }: Omit<QueuedTasks, "count">): boolean {
  return (short || !isReserved) && isWorthWaitingFor(view, needs);
}

/** One group's queues of short and of long tasks, each by priority and then by arrival. */
export class GroupQueue<Tasks extends QueuedTasks> {
  private short: Tasks[] = [];
  private long: Tasks[] = [];
  /** Short tasks that took a shared worker in a row, while long ones waited. */
  private shortStreak = 0;

  constructor(private readonly longTaskEvery: number) {}

  get isEmpty(): boolean {
    return this.short.length + this.long.length === 0;
  }

  push(tasks: Tasks): void {
    insertByPriority(tasks.short ? this.short : this.long, tasks);
  }

  /** Removes and returns the entries that pass the test. */
  remove(test: (tasks: Tasks) => boolean): Tasks[] {
    const removed = new Set([...this.short, ...this.long].filter(test));
    this.short = this.short.filter((tasks) => !removed.has(tasks));
    this.long = this.long.filter((tasks) => !removed.has(tasks));
    return [...removed];
  }

  /** Starts what fits. A task that fits no worker reserves the emptiest against later tasks, so that it cannot starve. */
  dispatch<W extends Worker>(workers: readonly W[], start: (tasks: Tasks, worker: W) => void): void {
    // Shared workers come first, so that the reserve is the last to go.
    const open = workers
      .map((worker) => ({ worker, view: worker.view, isReserved: worker.isReserved }))
      .sort((left, right) => Number(left.isReserved) - Number(right.isReserved));
    const passed = { short: 0, long: 0 };
    const headOf = (kind: "short" | "long"): Tasks | undefined =>
      passed[kind] < MAX_PASSED ? this[kind][passed[kind]] : undefined;
    while (open.length > 0) {
      const isLongDue = this.shortStreak >= this.longTaskEvery - 1;
      const tasks = isLongDue ? (headOf("long") ?? headOf("short")) : (headOf("short") ?? headOf("long"));
      if (!tasks) return;
      const kind = tasks.short ? "short" : "long";
      const { needs } = tasks;
      const taker = open.find((each) => mayWaitFor(each, tasks) && !refusalOf(each.view, needs));
      if (!taker) {
        const loadOf = ({ view }: Worker): number => dominantShare(add(view.counted, needs.resources), view.capacity);
        const [kept] = open
          .filter((each) => mayWaitFor(each, tasks))
          .sort((left, right) => loadOf(left) - loadOf(right));
        if (kept) open.splice(open.indexOf(kept), 1);
        passed[kind]++;
        continue;
      }
      taker.view = withTask(taker.view, needs);
      if (taker.view.counted.cpuMillis >= taker.view.capacity.cpuMillis) open.splice(open.indexOf(taker), 1);
      if (!taker.isReserved) this.shortStreak = tasks.short && this.long.length > 0 ? this.shortStreak + 1 : 0;
      if (--tasks.count === 0) this[kind].splice(passed[kind], 1);
      start(tasks, taker.worker);
    }
  }
}
