import { CANDIDATE_COUNT } from "../../policy/candidates.ts";
import { mostBarred } from "../../policy/failures.ts";
import { isShort } from "../../policy/order.ts";
import { tasksWithinShare } from "../../policy/shares.ts";
import { refusalOf, refusalWhenForced } from "../../policy/verdict.ts";
import type { MessageOf } from "../../protocol/envelope.ts";
import { type Needs, needsOf } from "../../protocol/job.ts";
import type { Share } from "../../protocol/messages/cell.ts";
import type { NodeView } from "../../protocol/node-view.ts";
import {
  add,
  dominantShare,
  fitsBeside,
  NO_RESOURCES,
  type Resources,
  subtract,
  times,
} from "../../protocol/resources.ts";
import type { Scope } from "../common/scope.ts";
import type { Cancel } from "../ports.ts";
import { sizedNeeds } from "./backlog.ts";
import type { CellView } from "./cell-view.ts";
import type { OwnedQueue } from "./owned-queue.ts";
import type { GlobalParts } from "./parts.ts";
import type { QueuedJob } from "./queued-job.ts";

const TICK_MS = 1_000;
const SLOWEST_TICK_MS = 3_600_000;
/** Room that victims have not left by then is given up, and asked for again. */
const PREEMPTION_PATIENCE_MS = 600_000;
/** A job may yield its place to smaller ones for this long, and still count as having been first. */
const MOST_TICKS_OUT_OF_LINE = 10;
const MOST_FORCE_WAIT_MS = 60_000;

/** Room that cells keep for a job, until it has started `untilStarts` tasks in all. */
interface Held {
  readonly queue: OwnedQueue;
  readonly cells: Set<string>;
  untilStarts: number;
  sinceMs: number;
  readonly kind: "overdue" | "preempting";
  readonly before?: Held;
}

/** A job is overdue when it has been first of its kind, with no start, for `holdAfter`. */
interface FirstInLine {
  readonly sinceMs: number;
  seenAtTick: number;
  readonly jobStarts: number;
  readonly queueStarts: number;
}

function couldRunOn(node: NodeView, needs: Needs): boolean {
  return refusalWhenForced(node, needs) === undefined;
}

function willHaveRoom(node: NodeView, needs: Needs): boolean {
  return fitsBeside(needs.resources, node.lasting, node.capacity) && couldRunOn(node, needs);
}

/** Finds room for jobs that the free room does not take: by preemption, by force, or by holding it as it frees. */
export class Relief {
  private readonly held = new Map<QueuedJob, Held>();
  private readonly forced = new WeakMap<
    QueuedJob,
    { atMs: number; waitMs: number; starts: number; refusals: number }
  >();
  private readonly firstInLine = new WeakMap<QueuedJob, FirstInLine>();
  private timer: { readonly delayMs: number; readonly cancel: Cancel } | undefined;
  private ticks = 0;
  private turn = 0;

  constructor(
    private readonly scope: Scope,
    private readonly master: GlobalParts,
  ) {}

  /** Call it whenever something has changed and jobs are left waiting. */
  nudge(): void {
    if (this.timer?.delayMs !== TICK_MS) this.tickAfter(TICK_MS);
  }

  preempted({ job: id, granted }: MessageOf<"PreemptionResponse">): void {
    for (const [job, held] of this.held) {
      if (job.id !== id || held.kind !== "preempting") continue;
      held.untilStarts = job.startCount + granted;
      if (granted > 0) continue;
      // Nothing could be taken. What was held for an overdue job stays held.
      if (held.before) this.held.set(job, held.before);
      else this.held.delete(job);
    }
  }

  /** While nothing changes, it looks less and less often. */
  private tickAfter(delayMs: number): void {
    this.timer?.cancel();
    const cancel = this.scope.clock.after(delayMs, () => {
      this.timer = undefined;
      this.ticks++;
      if (this.tick()) this.tickAfter(Math.min(SLOWEST_TICK_MS, 1.5 * delayMs));
    });
    this.timer = { delayMs, cancel };
  }

  /** True if anything is left to look at. */
  private tick(): boolean {
    let hasWaiting = false;
    const { cluster, serving } = this.master;
    const nowMs = this.scope.clock.nowMs();
    for (const [job, held] of this.held) {
      const isStale = held.kind === "preempting" && nowMs - held.sinceMs > PREEMPTION_PATIENCE_MS;
      const isWaiting = held.queue.isServing && !job.isCancelled && job.counts.pending > 0;
      if (isStale || !isWaiting || job.startCount >= held.untilStarts) this.lift(job, held);
    }
    for (const queue of serving.values()) {
      if (queue.backlog.size === 0) continue;
      const firstJobs = (test: typeof couldRunOn): QueuedJob[] =>
        queue.backlog
          .heads((shape, cpuMillis, memoryBytes) => {
            const needs = sizedNeeds(shape, cpuMillis, memoryBytes);
            return cluster.hasNode((node) => test(node, needs));
          })
          .filter(({ isBlocked }) => isBlocked)
          .sort((left, right) => left.job.priorityRank - right.job.priorityRank || left.rank - right.rank)
          .map(({ job }) => job);
      const jobs = firstJobs(couldRunOn);
      for (const job of jobs) for (const feature of this.master.features) feature.stuck?.(queue, job);
      for (const job of firstJobs(willHaveRoom)) this.holdIfOverdue(queue, job);
      for (const job of jobs) this.force(queue, job);
      this.preemptFor(queue, jobs);
      hasWaiting ||= jobs.length > 0;
    }
    return hasWaiting || this.held.size > 0;
  }

  private lift(job: QueuedJob, { queue, cells }: Held): void {
    this.held.delete(job);
    const request = { type: "HoldRequest", job: job.id, queue: queue.name, resources: NO_RESOURCES } as const;
    for (const cell of cells) this.master.cluster.links.get(cell)?.send(request);
  }

  /** Asks one cell at a time to preempt lower priorities, or queues over their shares for one that is under its own. */
  private preemptFor(queue: OwnedQueue, jobs: readonly QueuedJob[]): void {
    const { cluster } = this.master;
    const { share } = queue;
    const { capacity } = cluster;
    const promising = jobs.flatMap((job) => {
      if (job.startableCount === 0 || this.held.get(job)?.kind === "preempting") return [];
      const covered =
        share && !this.isPreempting(queue) ? tasksWithinShare(queue.use, job.spec.task.resources, share, capacity) : 0;
      const withinShare = Math.min(job.startableCount, covered);
      return cluster.cells.flatMap((cell) => {
        const outranks = cell.lowestPriority > job.priorityRank;
        const from = outranks || withinShare > 0 ? this.overShareIn(cell, queue, capacity) : [];
        return outranks || from.length > 0
          ? { job, cell, from, withinShare, count: outranks ? job.startableCount : withinShare }
          : [];
      });
    });
    const ask = promising[this.turn++ % promising.length];
    if (!ask) return;
    const { job, count, withinShare, cell, from } = ask;
    const cells = new Set([cell.name, ...(this.held.get(job)?.cells ?? [])]);
    const sinceMs = this.scope.clock.nowMs();
    this.held.set(job, {
      queue,
      cells,
      untilStarts: job.startCount + count,
      sinceMs,
      kind: "preempting",
      before: this.held.get(job),
    });
    const request = { job: job.id, queue: queue.name, needs: needsOf(job.spec.task), count, withinShare, from };
    cluster.links.get(cell.name)?.send({ type: "PreemptionRequest", ...request });
  }

  private isPreempting(queue: OwnedQueue): boolean {
    return [...this.held.values()].some((held) => held.queue === queue && held.kind === "preempting");
  }

  private overShareIn(cell: CellView, asker: OwnedQueue, capacity: Resources): Share[] {
    const { cluster, directory } = this.master;
    const everywhere = cluster.cells.flatMap(({ queueUse }) => queueUse);
    return cell.queueUse
      .filter(({ queue }) => queue !== asker.name)
      .map(({ queue, resources: here }) => {
        const share = directory.queues.get(queue)?.share ?? 0;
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

  /** For a job that few nodes can take, while others have room for what it would displace. */
  private force(queue: OwnedQueue, job: QueuedJob): void {
    const { cluster, settings } = this.master;
    const needs = job.spec.task;
    const nowMs = this.scope.clock.nowMs();
    const last = this.forced.get(job);
    const wasInVain = last !== undefined && (last.starts === job.startCount || last.refusals < job.refusalCount);
    const waitMs = wasInVain ? Math.min(MOST_FORCE_WAIT_MS, 2 * last.waitMs) : TICK_MS;
    const isChoosy = needs.constraints.length > 0 && this.held.get(job)?.kind !== "preempting";
    if (!settings.policy.rebalance || !isChoosy || (last && nowMs - last.atMs < waitMs)) return;
    this.forced.set(job, { atMs: nowMs, waitMs, starts: job.startCount, refusals: job.refusalCount });
    const eligible = cluster.nodesWhere((node) => couldRunOn(node, needs));
    if (eligible.length > CANDIDATE_COUNT || job.startableCount === 0) return;
    if (!cluster.hasNode((node) => !couldRunOn(node, needs) && node.counted.cpuMillis < node.capacity.cpuMillis))
      return;
    const full = eligible.filter((node) => !node.hasRoomFor(needs) && (node.view.hold?.job ?? job.id) === job.id);
    const node = full[this.turn++ % full.length];
    if (!node) return;
    queue.attempts.launch(job.takeNext(), node, [], { forced: true });
    queue.backlog.update(job);
  }

  /** A hold overrides the reserve for short jobs, which is needless while the queue's long tasks will free room. */
  private waitsOnlyForReserve(queue: OwnedQueue, job: QueuedJob): boolean {
    const { cluster, settings } = this.master;
    if (!cluster.hasNode((view) => !refusalOf(view, job.spec.task))) return false;
    return [...queue.active].some(
      ({ job: { spec, estimateMs } }) => spec.task.type === "batch" && !isShort(settings.policy, estimateMs),
    );
  }

  /** Holds the node that is nearest to having room, and one more for each further `holdAfter` of waiting. */
  private holdIfOverdue(queue: OwnedQueue, job: QueuedJob): void {
    const { cluster, settings } = this.master;
    const needs = job.spec.task;
    const nowMs = this.scope.clock.nowMs();
    const earlier = this.held.get(job);
    if (earlier?.kind === "preempting") return;
    const first = this.firstInLine.get(job);
    if (!first || first.jobStarts !== job.startCount || this.ticks - first.seenAtTick > MOST_TICKS_OUT_OF_LINE) {
      const starts = { jobStarts: job.startCount, queueStarts: queue.startCount };
      this.firstInLine.set(job, { sinceMs: nowMs, seenAtTick: this.ticks, ...starts });
      return;
    }
    first.seenAtTick = this.ticks;
    if (nowMs - Math.max(first.sinceMs, earlier?.sinceMs ?? 0) < settings.policy.holdAfterMs) return;
    // A queue that has its share would only be preempted again, unless the job is losing to the queue's own others.
    if (queue.share && queue.shareFilled === 1 && queue.startCount === first.queueStarts) return;
    if (this.waitsOnlyForReserve(queue, job)) return;
    const held = earlier ?? { queue, cells: new Set(), untilStarts: job.startCount + 1, sinceMs: 0, kind: "overdue" };
    held.sinceMs = nowMs;
    this.held.set(job, held);
    if (cluster.nodesWhere(({ hold }) => hold?.job === job.id).length > mostBarred(cluster.nodeCount)) return;
    const shortfallOf = ({ counted, capacity }: NodeView): number =>
      dominantShare(add(counted, needs.resources), capacity);
    const [node] = cluster
      .nodesWhere((view) => !view.hold && willHaveRoom(view, needs))
      .sort((left, right) => shortfallOf(left.view) - shortfallOf(right.view));
    if (!node) return;
    held.cells.add(node.cell.name);
    const request = { job: job.id, queue: queue.name, resources: needs.resources, node: node.view.name };
    cluster.links.get(node.cell.name)?.send({ type: "HoldRequest", ...request });
  }
}
