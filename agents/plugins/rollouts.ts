import type { StayRecord } from "../../protocol/ledger/records.ts";
import { outcomeOf, type StayReport } from "../../protocol/stay.ts";
import type { OwnedQueue } from "../global-master/queue/owned-queue.ts";
import type { QueuedJob, Task } from "../global-master/queue/queued-job.ts";
import { openStaysOf } from "../global-master/queue/task-history.ts";
import type { MasterFeature, Ranker } from "./api/global-master.ts";
import type { DisruptionBudget } from "./disruption-budget.ts";
import { rankerAwayFrom } from "./rankers.ts";

interface Rollout {
  readonly next: QueuedJob;
  /** Oldest first. There are several when an update is replaced before it has finished. */
  readonly earlier: readonly QueuedJob[];
}

/** The service that the job takes over from. If that one was undone meanwhile, the one that it was to replace. */
export function predecessorOf(queue: OwnedQueue, job: QueuedJob): QueuedJob | undefined {
  const { replaces } = job.spec;
  if (replaces === undefined) return undefined;
  const old =
    queue.jobs.get(replaces) ??
    [...queue.jobs.values()].findLast(({ spec, serial }) => serial < job.serial && spec.name === replaces);
  if (!old || old.serial >= job.serial || old.spec.task.type !== "service") return undefined;
  return old.isCancelled ? predecessorOf(queue, old) : old;
}

/**
 * Rolling updates. An old task stops, a new one starts in its place, and only when that is ready does the next stop.
 * All of it follows from the tasks' records, so a new master carries on where the last left off.
 */
export class Rollouts implements MasterFeature {
  /** Under every job that takes part. */
  private readonly rollouts = new WeakMap<QueuedJob, Rollout>();
  private readonly begun = new WeakSet<QueuedJob>();
  private readonly told = new WeakSet<StayRecord>();
  private isAdvancing = false;

  constructor(private readonly budget: DisruptionBudget) {}

  review(queue: OwnedQueue, job: QueuedJob): boolean {
    if (job.spec.task.type !== "service" || this.isAdvancing) return false;
    const rollout = this.rollouts.get(job);
    if (rollout?.next === job && job.isCancelled) this.abandon(queue, rollout);
    else if (rollout) this.advance(queue, rollout);
    else if (job.record.released && !job.record.end && !job.isCancelled && !this.begun.has(job)) this.begin(queue, job);
    return false;
  }

  reported(queue: OwnedQueue, task: Task, { ending }: StayReport): void {
    const { job } = task;
    const rollout = this.rollouts.get(job);
    if (!rollout) return;
    const hasFailed = ending !== undefined && ["failed", "succeeded"].includes(outcomeOf(ending));
    // Once some of the new version serves, a failure only halts the update: to undo it would take those down too.
    if (hasFailed && job === rollout.next && this.budget.servingCountOf(job) === 0) {
      const how = ending.cause === "unhealthy" ? "failed its health check" : "ended";
      queue.cancel(job, `task ${task.record.index} ${how}, so the update was undone`);
    } else {
      this.advance(queue, rollout);
    }
  }

  /** Versions of a service spread as one, so a new task takes the place that an old one has left. */
  rankerFor(queue: OwnedQueue, job: QueuedJob): Ranker | undefined {
    const { spread } = job.spec.task;
    if (spread === undefined || !this.rollouts.has(job)) return undefined;
    return rankerAwayFrom(queue, spread, tasksOf(this.versionsOf(job).filter((each) => each !== job)));
  }

  /** The job, and any that take part in an update with it. */
  versionsOf(job: QueuedJob): QueuedJob[] {
    const rollout = this.rollouts.get(job);
    return rollout ? [...rollout.earlier, rollout.next] : [job];
  }

  noteOn(_: OwnedQueue, job: QueuedJob): string | undefined {
    const rollout = this.rollouts.get(job);
    if (!rollout) return undefined;
    const { next, earlier } = rollout;
    if (job !== next) return `job ${next.id} is replacing it, task by task`;
    const isHalted = [...job.tasks.values()].some(
      (task) => task.record.failures > 0 && !this.budget.servingStayOf(task),
    );
    const oldCount = earlier.reduce((sum, old) => sum + this.budget.servingCountOf(old), 0);
    const progress = `it is replacing job ${earlier.map(({ id }) => id).join(" and ")}, with ${oldCount} of that still ready`;
    return isHalted ? `${progress}; the update is halted until a task that failed is ready` : progress;
  }

  private begin(queue: OwnedQueue, next: QueuedJob): void {
    this.begun.add(next);
    const old = predecessorOf(queue, next);
    if (!old) return;
    const unfinished = this.rollouts.get(old);
    this.follow(queue, { next, earlier: unfinished ? [...unfinished.earlier, unfinished.next] : [old] });
  }

  private follow(queue: OwnedQueue, rollout: Rollout): void {
    for (const job of [...rollout.earlier, rollout.next]) this.rollouts.set(job, rollout);
    this.advance(queue, rollout);
  }

  private advance(queue: OwnedQueue, rollout: Rollout): void {
    const { next, earlier } = rollout;
    const { count, task } = next.spec;
    const readyCount = this.budget.servingCountOf(next);
    if (readyCount >= count) {
      this.end(rollout);
      for (const job of earlier) queue.cancel(job, `job ${next.id} replaced it`);
      return;
    }
    // Kept first: tasks that serve, older versions, higher indexes.
    const stays = tasksOf(earlier)
      .flatMap((old) =>
        openStaysOf(old.record).map((stay) => ({ old, stay, serves: stay === this.budget.servingStayOf(old) })),
      )
      .sort(
        (left, right) =>
          Number(right.serves) - Number(left.serves) ||
          left.old.job.serial - right.old.job.serial ||
          right.old.record.index - left.old.record.index,
      );
    const keptCount = Math.max(0, count - (task.maxUnavailable ?? 1) - readyCount);
    for (const { old, stay } of stays.slice(keptCount)) {
      if (stay.phase !== "running" || this.told.has(stay)) continue;
      this.told.add(stay);
      this.budget.expectDown(old, stay);
      queue.attempts.stop(old, stay, "evicted");
    }
    // An index belongs to one version at a time, as a task's port or folder may follow from it.
    const taken = new Set(
      tasksOf([...earlier, next]).flatMap(({ record }) => (openStaysOf(record).length > 0 ? record.index : [])),
    );
    const freeIndexesOf = ({ spec }: QueuedJob): number[] =>
      Array.from({ length: spec.count }, (_, index) => index).filter((index) => !taken.has(index));
    // An old task that has stopped by itself starts again, if too few would be left without it.
    let missingCount = Math.max(0, keptCount - stays.length);
    for (const job of earlier) {
      const runningCount = stays.slice(0, keptCount).filter(({ old }) => old.job === job).length;
      const indexes = job.isCancelled ? [] : freeIndexesOf(job).reverse().slice(0, missingCount);
      for (const index of indexes) taken.add(index);
      missingCount -= indexes.length;
      job.allowance = { count: runningCount + indexes.length, indexes, detail: `job ${next.id} is replacing it` };
    }
    next.allowance = {
      count: Math.max(0, count - stays.length),
      indexes: freeIndexesOf(next),
      detail: "its rolling update takes tasks in turn",
    };
    this.isAdvancing = true;
    for (const job of [...earlier, next]) queue.review(job);
    this.isAdvancing = false;
  }

  /** The update before it goes on, if there was one. Otherwise the old version gets all its tasks back. */
  private abandon(queue: OwnedQueue, rollout: Rollout): void {
    this.end(rollout);
    const earlier = rollout.earlier.filter(({ isCancelled }) => !isCancelled);
    const next = earlier.pop();
    if (next && earlier.length > 0) this.follow(queue, { next, earlier });
    else if (next) queue.review(next);
  }

  private end({ next, earlier }: Rollout): void {
    for (const job of [...earlier, next]) {
      this.rollouts.delete(job);
      job.allowance = undefined;
    }
  }
}

function tasksOf(jobs: readonly QueuedJob[]): Task[] {
  return jobs.flatMap((job) => [...job.tasks.values()]);
}
