import { isShort } from "../../policy/order.ts";
import { isReserved, isWorthWaitingFor } from "../../policy/research/lines.ts";
import { add, dominantShare, NO_RESOURCES, type Resources } from "../../protocol/resources.ts";
import type { MessageOf } from "../../protocol/wire/envelope.ts";
import type { Scope } from "../common/scope.ts";
import type { ViewedNode } from "../global-master/cells/cell-view.ts";
import type { GlobalParts } from "../global-master/parts.ts";
import type { OwnedQueue } from "../global-master/queue/owned-queue.ts";
import type { QueuedJob } from "../global-master/queue/queued-job.ts";
import { PendingJob } from "./pending-job.ts";

/** A job with no start for this long, and `PATIENCE_BEATS` more, is overdue. It is within the patience of promise 5. */
const PATIENCE_MS = 600_000;
const PATIENCE_BEATS = 15;
const FIRST_CHECK_BEATS = 2;
/** Only the backlog preempts, so a job with the right to goes there after this long without a start. */
const PREEMPT_AFTER_MS = 1_000;
/** Places that were lost are replaced after this pause, so that a stale view sets off no tight loop. */
const RETRY_MS = 100;
const NAMED_HOLDERS = 3;

/** How a strategy puts jobs in line. */
export interface Lines {
  /** Short and long jobs stand in different places, so one whose learnt estimate changes its kind must queue afresh. */
  readonly sortsByLength: boolean;
  /** Takes places for this many more tasks. False if no node is worth waiting for. */
  enter(pending: PendingJob, tasks: number): boolean;
  /** The job has had no start for a while, so some of its places may be lost. */
  check(pending: PendingJob): void;
  withdraw(pending: PendingJob): void;
}

function isPlainBatch({ spec: { task } }: QueuedJob): boolean {
  return task.type === "batch" && task.work.kind !== "vm" && task.quality === undefined;
}

/**
 * Which jobs a strategy has, and their late binding. Whatever the lines cannot do is left to the backlog, which can
 * hold room, preempt and keep off given nodes. The job keeps its places meanwhile.
 */
export class LateBinding {
  private readonly pendingJobs = new Map<string, PendingJob>();
  private readonly arrivals = new Set<PendingJob>();
  private readonly retries = new Set<PendingJob>();
  /** Jobs for which no node was worth waiting. */
  private readonly homeless = new Set<PendingJob>();
  private readonly enterSoon: () => void;
  private readonly retrySoon: () => void;
  private nodeCount = 0;

  constructor(
    private readonly scope: Scope,
    private readonly master: GlobalParts,
    private readonly lines: Lines,
  ) {
    this.enterSoon = scope.batched(() => this.enterAll(this.arrivals));
    this.retrySoon = scope.batched(() => this.enterAll(this.retries), RETRY_MS);
  }

  all(): Iterable<PendingJob> {
    return this.pendingJobs.values();
  }

  find(job: string): PendingJob | undefined {
    const pending = this.pendingJobs.get(job);
    if (!pending || (pending.queue.isServing && pending.job.startableCount > 0)) return pending;
    this.release(pending);
    return undefined;
  }

  review(queue: OwnedQueue, job: QueuedJob): boolean {
    if (!isPlainBatch(job)) return false;
    const short = isShort(this.master.settings.policy, job.estimateMs);
    const known = this.find(job.id);
    if (known && known.short !== short && this.lines.sortsByLength) this.release(known);
    if (job.startableCount === 0) return true;
    const pending = this.pendingJobs.get(job.id) ?? this.admit(new PendingJob(queue, job, short));
    if (pending.helpedAtStarts !== undefined && job.startCount > pending.helpedAtStarts) this.takeBack(pending);
    if (this.avoidedBy(pending).length > 0) return false;
    this.replenish(pending);
    return pending.helpedAtStarts === undefined;
  }

  /** For `haggle why`, unless the backlog has the job too. */
  describeWait(job: QueuedJob, holder: "node" | "cell"): string | undefined {
    const pending = this.pendingJobs.get(job.id);
    if (!pending || pending.helpedAtStarts !== undefined || pending.places.size === 0) return undefined;
    const names = [...pending.places.keys()];
    const others = names.length > NAMED_HOLDERS ? ` and ${names.length - NAMED_HOLDERS} more` : "";
    const where = `${holder}${names.length > 1 ? "s" : ""} ${names.slice(0, NAMED_HOLDERS).join(", ")}${others}`;
    return `it stands in line at ${where} (placement: ${this.master.settings.policy.placement})`;
  }

  /** After the loss of places. */
  replenish(pending: PendingJob): void {
    if (pending.unplacedCount === 0 || this.arrivals.has(pending) || this.homeless.has(pending)) return;
    this.retries.add(pending);
    this.retrySoon();
  }

  /** Starts the job's next task on the node, unless the task may not go there. */
  grant(pending: PendingJob, node: ViewedNode | undefined): boolean {
    const { queue, job } = pending;
    if (!node || !isWorthWaitingFor(node.view, job.spec.task)) return false;
    const avoid = this.avoidedBy(pending);
    if (avoid.includes(node.view.name)) return false;
    queue.attempts.launch(job.takeNext(), node, avoid, { ownReserve: true });
    pending.servedAtMs = this.scope.clock.nowMs();
    queue.review(job);
    return true;
  }

  /** Nodes that have just joined may be what a job was lacking. */
  updated({ nodes }: MessageOf<"CellUpdate">): void {
    if (nodes.length === 0 || this.master.cluster.nodeCount === this.nodeCount) return;
    this.nodeCount = this.master.cluster.nodeCount;
    for (const pending of this.homeless) {
      if (this.find(pending.job.id) !== pending) continue;
      this.takeBack(pending);
      pending.queue.review(pending.job);
    }
  }

  private avoidedBy({ queue, job }: PendingJob): readonly string[] {
    const [requeued] = job.retriable;
    return queue.attempts.blocklist.avoidedBy(job, requeued);
  }

  private admit(pending: PendingJob): PendingJob {
    this.pendingJobs.set(pending.job.id, pending);
    this.takeBack(pending);
    return pending;
  }

  private takeBack(pending: PendingJob): void {
    pending.helpedAtStarts = undefined;
    this.homeless.delete(pending);
    this.arrivals.add(pending);
    this.enterSoon();
    pending.servedAtMs = this.scope.clock.nowMs();
    this.watch(pending);
  }

  private release(pending: PendingJob): void {
    this.pendingJobs.delete(pending.job.id);
    for (const set of [this.arrivals, this.retries, this.homeless]) set.delete(pending);
    pending.cancelWatch?.();
    this.lines.withdraw(pending);
  }

  private enterAll(pendingJobs: Set<PendingJob>): void {
    for (const pending of pendingJobs) {
      pendingJobs.delete(pending);
      if (this.find(pending.job.id) !== pending || pending.unplacedCount === 0) continue;
      if (this.avoidedBy(pending).length > 0) pending.queue.review(pending.job);
      else if (!this.lines.enter(pending, pending.unplacedCount)) {
        this.homeless.add(pending);
        this.askForHelp(pending);
      }
    }
  }

  private askForHelp(pending: PendingJob): void {
    pending.helpedAtStarts = pending.job.startCount;
    pending.cancelWatch?.();
    pending.queue.review(pending.job);
  }

  /** Looks again after as long as the job has already gone without a task. */
  private watch(pending: PendingJob): void {
    const { clock } = this.scope;
    const { heartbeatMs } = this.master.settings.timing;
    const patienceMs = PATIENCE_MS + PATIENCE_BEATS * heartbeatMs;
    const stalledMs = (): number => clock.nowMs() - pending.servedAtMs;
    const leastMs = FIRST_CHECK_BEATS * heartbeatMs;
    const untilOverdueMs = stalledMs() < patienceMs ? patienceMs - stalledMs() : patienceMs;
    const delayMs = this.mayPreempt(pending)
      ? PREEMPT_AFTER_MS
      : Math.min(Math.max(leastMs, stalledMs()), untilOverdueMs);
    pending.cancelWatch?.();
    pending.cancelWatch = clock.after(delayMs, () => {
      if (this.find(pending.job.id) !== pending) return;
      if (stalledMs() >= leastMs) {
        this.lines.check(pending);
        this.replenish(pending);
      }
      if (stalledMs() >= PREEMPT_AFTER_MS && this.mayPreempt(pending)) this.askForHelp(pending);
      else {
        this.watch(pending);
        if (stalledMs() >= patienceMs) this.rescue(pending);
      }
    });
  }

  private mayPreempt({ queue, job }: PendingJob): boolean {
    const { cluster, directory } = this.master;
    if (cluster.cells.some(({ lowestPriority }) => lowestPriority > job.priorityRank)) return true;
    if (queue.shareFilled === 1) return false;
    const uses = new Map<string, Resources>();
    for (const { queue: name, resources } of cluster.cells.flatMap(({ queueUse }) => queueUse)) {
      uses.set(name, add(uses.get(name) ?? NO_RESOURCES, resources));
    }
    return [...uses].some(
      ([name, use]) => dominantShare(use, cluster.capacity) > (directory.queues.get(name)?.share ?? 0),
    );
  }

  /** Its places may all be behind tasks with no end. It takes any room that stands free, or else one more place. */
  private rescue(pending: PendingJob): void {
    const { cluster, settings } = this.master;
    const { job, servedAtMs } = pending;
    for (const node of cluster.cells.flatMap(({ nodes }) => nodes)) {
      if (!pending.short && isReserved(node.slot, settings.policy.shortReserve)) continue;
      while (job.startableCount > 0 && node.hasRoomFor(job.spec.task)) if (!this.grant(pending, node)) break;
    }
    if (pending.servedAtMs === servedAtMs && !this.lines.enter(pending, 1)) this.askForHelp(pending);
  }
}
