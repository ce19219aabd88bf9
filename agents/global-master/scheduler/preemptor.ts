import { tasksWithinShare } from "../../../policy/shares.ts";
import type { QueueRecord } from "../../../protocol/ledger/records.ts";
import { add, dominantShare, NO_RESOURCES, type Resources, subtract, times } from "../../../protocol/resources.ts";
import { needsOf } from "../../../protocol/spec/job.ts";
import type { MessageOf } from "../../../protocol/wire/envelope.ts";
import type { Share } from "../../../protocol/wire/messages/cell.ts";
import type { Clock } from "../../ports.ts";
import type { CellCache } from "../cells/cell-cache.ts";
import type { ClusterCache } from "../cells/cluster-cache.ts";
import type { OwnedQueue } from "../queue/owned-queue.ts";
import type { QueuedJob } from "../queue/queued-job.ts";
import { couldRunOn, isStillWaiting, liftHolds, stuckJobsOf } from "./stuck-jobs.ts";

/** Room that victims have not left by then is given up, and asked for again. */
const REQUEST_TIMEOUT_MS = 600_000;
const JOBS_CONSIDERED = 128;
const ASKS_AT_A_TIME = 4;

/** Room that a cell is making for a job, and for the jobs behind it that need the same. */
interface PendingPreemption {
  readonly queue: OwnedQueue;
  readonly cell: CellCache;
  readonly sinceMs: number;
  /** The job's own start count when it asked, and how many tasks it had waiting. */
  readonly starts: number;
  readonly waiting: number;
  count: number;
}

function sizeKeyOf({ shapeKey, spec }: QueuedJob): string {
  return `${spec.task.resources.cpuMillis} ${spec.task.resources.memoryBytes} ${shapeKey}`;
}

/** Asks cells to preempt lower priorities, and queues over their shares for one that is under its own. */
export class Preemptor {
  private readonly asks = new Map<QueuedJob, PendingPreemption>();
  /** Queues whose held room has just been opened. Their jobs get a moment to take it before more is asked for. */
  private readonly settling = new Set<OwnedQueue>();
  /** A job asks the cells in turn. */
  private readonly tries = new WeakMap<QueuedJob, number>();
  private turn = 0;

  constructor(
    private readonly clock: Clock,
    private readonly cluster: ClusterCache,
    private readonly queueRecords: ReadonlyMap<string, QueueRecord>,
  ) {}

  get isBusy(): boolean {
    return this.asks.size > 0;
  }

  isMakingRoomFor(job: QueuedJob): boolean {
    return this.asks.has(job);
  }

  answered({ job: id, granted }: MessageOf<"PreemptionResponse">): void {
    for (const [job, ask] of this.asks) {
      if (job.id !== id) continue;
      ask.count = granted;
      if (granted === 0) this.asks.delete(job);
    }
  }

  liftFinished(): void {
    this.settling.clear();
    for (const [job, { queue, cell, sinceMs, starts, waiting, count }] of this.asks) {
      // A cell forgets its holds with the session.
      const isLive = cell.isConnected && this.clock.nowMs() - sinceMs < REQUEST_TIMEOUT_MS;
      if (isLive && isStillWaiting(job) && job.startCount - starts < Math.min(count, waiting)) continue;
      this.asks.delete(job);
      liftHolds(this.cluster, job, [cell.name]);
      if (count > waiting) this.settling.add(queue);
    }
  }

  askFor(queue: OwnedQueue): void {
    const { cells, capacity, links } = this.cluster;
    const { share } = queue;
    const { highestPriority } = queue.backlog;
    const isFutile = queue.shareFilled === 1 && cells.every(({ lowestPriority }) => lowestPriority <= highestPriority);
    if (isFutile || this.settling.has(queue)) return;
    // A node is held for one job at a time, so the first of equal jobs asks for them all.
    const alike = new Map<string, { job: QueuedJob; tasks: number }>();
    for (const job of stuckJobsOf(this.cluster, queue, couldRunOn, JOBS_CONSIDERED)) {
      const { job: first = job, tasks = 0 } = alike.get(sizeKeyOf(job)) ?? {};
      if (job.startableCount > 0) alike.set(sizeKeyOf(job), { job: first, tasks: tasks + job.startableCount });
    }
    let { use } = queue.table;
    for (const [job, ask] of this.asks) {
      if (ask.queue !== queue) continue;
      alike.delete(sizeKeyOf(job));
      use = add(use, times(job.spec.task.resources, Math.max(0, ask.count - (job.startCount - ask.starts))));
    }
    const overShare = new Map(cells.map((cell) => [cell, this.overShareIn(cell, queue, capacity)]));
    const groups = [...alike.values()];
    // Where there are many, they take turns: those in front may have nobody to preempt.
    const first = groups.length > ASKS_AT_A_TIME ? this.turn % groups.length : 0;
    this.turn++;
    for (const { job, tasks } of [...groups.slice(first), ...groups.slice(0, first)].slice(0, ASKS_AT_A_TIME)) {
      const { resources } = job.spec.task;
      const withinShare = share ? Math.min(tasks, tasksWithinShare(use, resources, share, capacity)) : 0;
      const outranks = (cell: CellCache): boolean => cell.lowestPriority > job.priorityRank;
      const promising = cells.filter((cell) => outranks(cell) || (withinShare > 0 && overShare.get(cell)?.length));
      const able = promising.filter(({ nodes }) => nodes.some(({ view }) => couldRunOn(view, job.spec.task)));
      const tries = this.tries.get(job) ?? 0;
      const cell = able[tries % able.length];
      if (!cell) continue;
      this.tries.set(job, tries + 1);
      const count = outranks(cell) ? tasks : withinShare;
      const sinceMs = this.clock.nowMs();
      this.asks.set(job, { queue, cell, sinceMs, starts: job.startCount, waiting: job.startableCount, count });
      use = add(use, times(resources, count));
      const request = { job: job.id, queue: queue.name, needs: needsOf(job.spec.task), count, withinShare };
      links.get(cell.name)?.send({ type: "PreemptionRequest", ...request, from: overShare.get(cell) ?? [] });
    }
  }

  /** The other queues with work in the cell that are over their shares, furthest first. */
  private overShareIn(cell: CellCache, asker: OwnedQueue, capacity: Resources): Share[] {
    const everywhere = this.cluster.cells.flatMap(({ queueUse }) => queueUse);
    return cell.queueUse
      .filter(({ queue }) => queue !== asker.name)
      .map(({ queue, resources: here }) => {
        const share = this.queueRecords.get(queue)?.share ?? 0;
        const use = everywhere.reduce(
          (sum, each) => (each.queue === queue ? add(sum, each.resources) : sum),
          NO_RESOURCES,
        );
        const over = { queue, keep: times(capacity, share), elsewhere: subtract(use, here) };
        return { over, excess: dominantShare(use, capacity) - share };
      })
      .filter(({ excess }) => excess > 1e-9)
      .sort((left, right) => right.excess - left.excess)
      .map(({ over }) => over);
  }
}
