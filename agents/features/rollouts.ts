import type { StayRecord } from "../../protocol/records.ts";
import { outcomeOf, type StayReport } from "../../protocol/stay.ts";
import type { OwnedQueue } from "../global-master/owned-queue.ts";
import type { QueuedJob, Task } from "../global-master/queued-job.ts";
import { openStaysOf } from "../global-master/task-history.ts";
import { readyStayOf } from "./disruption.ts";
import type { MasterFeature } from "./seam.ts";

interface Rollout {
  readonly next: QueuedJob;
  /** Oldest first. There are several when an update is replaced before it has finished. */
  readonly earlier: readonly QueuedJob[];
}

function readyCountOf(job: QueuedJob): number {
  return [...job.tasks.values()].filter(readyStayOf).length;
}

/**
 * Rolling updates. An old task stops, a new one starts in its place, and only when that is ready does the next stop.
 * All of it follows from the tasks' records, so a new master carries on where the last left off.
 */
export class Rollouts implements MasterFeature {
  /** Under every job that takes part. */
  private readonly rollouts = new WeakMap<QueuedJob, Rollout>();
  private readonly told = new WeakSet<StayRecord>();

  takenUp(queue: OwnedQueue, next: QueuedJob): void {
    const { replaces } = next.spec;
    if (replaces === undefined) return;
    const old = [...queue.jobs.values()].findLast(
      ({ id, spec, serial, isCancelled }) =>
        serial < next.serial &&
        spec.task.type === "service" &&
        !isCancelled &&
        (spec.name === replaces || id.startsWith(replaces)),
    );
    if (!old) return;
    const unfinished = this.rollouts.get(old);
    const earlier = unfinished ? [...unfinished.earlier, unfinished.next] : [old];
    const rollout = { next, earlier };
    for (const job of [...earlier, next]) this.rollouts.set(job, rollout);
    this.advance(queue, rollout);
  }

  review(queue: OwnedQueue, job: QueuedJob): boolean {
    const rollout = this.rollouts.get(job);
    if (rollout?.next === job && job.isCancelled) this.abandon(queue, rollout);
    return false;
  }

  reported(queue: OwnedQueue, { job }: Task, { ending }: StayReport): void {
    const rollout = this.rollouts.get(job);
    if (!rollout) return;
    const hasFailed = ending !== undefined && ["failed", "succeeded"].includes(outcomeOf(ending));
    // Once some of the new version serves, a failure only halts the update: to undo it would take those down too.
    if (hasFailed && job === rollout.next && readyCountOf(job) === 0) {
      const how = ending.cause === "unhealthy" ? "failed its health check" : "ended before it was ready";
      queue.cancel(job, `the update was undone, as a task ${how}`);
    } else {
      this.advance(queue, rollout);
    }
  }

  private advance(queue: OwnedQueue, rollout: Rollout): void {
    const { next, earlier } = rollout;
    const { count, task } = next.spec;
    const readyCount = readyCountOf(next);
    const name = `job ${next.id}`;
    if (readyCount >= count) {
      this.end(queue, rollout, () => {
        for (const job of earlier) queue.cancel(job, `replaced by ${name}`);
      });
      return;
    }
    // Tasks that serve are kept before those that do not, and older versions before newer ones.
    const stays = earlier
      .flatMap((job) => [...job.tasks.values()])
      .flatMap((old) => openStaysOf(old.record).map((stay) => ({ old, stay, isReady: stay === readyStayOf(old) })))
      .sort((left, right) => Number(right.isReady) - Number(left.isReady));
    let keep = Math.max(0, count - (task.maxUnavailable ?? 1) - readyCount);
    const kept = stays.slice(0, keep);
    for (const { old, stay } of stays.slice(keep)) {
      if (stay.phase === "running" && !this.told.has(stay)) queue.attempts.stop(old, stay, "evicted");
      this.told.add(stay);
    }
    keep -= kept.length;
    for (const job of earlier) {
      const running = kept.filter(({ old }) => old.job === job).length;
      const restarting = Math.min(keep, job.spec.count - running);
      keep -= restarting;
      job.allowance = { count: running + restarting, detail: `it is being replaced by ${name}` };
      queue.review(job);
    }
    next.allowance = {
      count: Math.max(0, count - stays.length),
      detail: "its rolling update waits for tasks to be ready",
    };
    queue.review(next);
  }

  private abandon(queue: OwnedQueue, rollout: Rollout): void {
    const last = rollout.earlier.at(-1);
    this.end(
      queue,
      rollout,
      () => last && !last.isCancelled && rollout.earlier.length > 1 && this.takenUp(queue, last),
    );
  }

  private end(queue: OwnedQueue, { next, earlier }: Rollout, then: () => void): void {
    for (const job of [...earlier, next]) {
      this.rollouts.delete(job);
      job.allowance = undefined;
    }
    then();
    for (const job of [...earlier, next]) queue.review(job);
  }
}
