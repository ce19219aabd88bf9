import { isShort } from "../../policy/order.ts";
import { isReserved, isWorthWaitingFor } from "../../policy/research/node-queues.ts";
import { add, dominantShare, NO_RESOURCES, type Resources } from "../../protocol/resources.ts";
import type { MessageOf } from "../../protocol/wire/envelope.ts";
import type {
  ClusterNodeView,
  JobView,
  MasterActions,
  MasterContext,
  MasterSteps,
} from "../plugins/api/global-master.ts";
import { PendingJob } from "./pending-job.ts";

/** A job with no start for this long, and `OVERDUE_BEATS` more, is overdue. It is within the patience of promise 5. */
const OVERDUE_MS = 600_000;
const OVERDUE_BEATS = 15;
const FIRST_CHECK_BEATS = 2;
/** Only the backlog preempts, so a job with the right to goes there after this long without a start. */
const PREEMPT_AFTER_MS = 1_000;
/** Places that were lost are replaced after this pause, so that a stale view sets off no tight loop. */
const RETRY_MS = 100;
const NAMED_HOLDERS = 3;

/** How a strategy puts jobs in line. */
export interface QueueingStrategy {
  /** Short and long jobs stand in different places, so one whose learnt estimate changes its kind must queue afresh. */
  readonly sortsByLength: boolean;
  /** Takes places for this many more tasks. False if no node is worth waiting for. */
  enter(pending: PendingJob, tasks: number): MasterSteps<boolean>;
  /** The job has had no start for a while, so some of its places may be lost. */
  check(pending: PendingJob): MasterActions;
  withdraw(pending: PendingJob): MasterSteps;
}

function isPlainBatch({ spec: { task }, placement }: JobView): boolean {
  return task.type === "batch" && task.work.kind !== "vm" && !placement.mode && !placement.skipsStrategy;
}

/**
 * Which jobs a strategy has, and their late binding. Whatever its queues cannot do is left to the backlog, which can
 * hold room, preempt and keep off given nodes. The job keeps its places meanwhile.
 */
export class LateBinding {
  private readonly pendingJobs = new Map<string, PendingJob>();
  private readonly arrivals = new Set<PendingJob>();
  private readonly retries = new Set<PendingJob>();
  /** Jobs for which no node was worth waiting. */
  private readonly unplaceable = new Set<PendingJob>();
  private readonly enterSoon: () => void;
  private readonly retrySoon: () => void;
  private readonly firstCheckMs: number;
  private readonly overdueMs: number;
  private nodeCount = 0;

  constructor(
    private readonly context: MasterContext,
    private readonly strategy: QueueingStrategy,
  ) {
    this.firstCheckMs = FIRST_CHECK_BEATS * context.heartbeatMs;
    this.overdueMs = OVERDUE_MS + OVERDUE_BEATS * context.heartbeatMs;
    this.enterSoon = context.batched(() => this.enterAll(this.arrivals));
    this.retrySoon = context.batched(() => this.enterAll(this.retries), RETRY_MS);
  }

  all(): Iterable<PendingJob> {
    return this.pendingJobs.values();
  }

  /** Withdraws a job that has nothing left to start. */
  *find(job: string): MasterSteps<PendingJob | undefined> {
    const pending = this.pendingJobs.get(job);
    if (!pending || (pending.job.queue.isServing && pending.job.startableCount > 0)) return pending;
    yield* this.release(pending);
    return undefined;
  }

  *isPending(pending: PendingJob): MasterSteps<boolean> {
    return (yield* this.find(pending.job.id)) === pending;
  }

  claims(job: JobView): boolean {
    const pending = this.pendingJobs.get(job.id);
    return pending !== undefined && pending.helpedAtStarts === undefined && this.avoidedBy(pending).length === 0;
  }

  *onRequeue(job: JobView): MasterSteps {
    if (!isPlainBatch(job)) return;
    const short = isShort(this.context.policy, job.estimateMs);
    const known = yield* this.find(job.id);
    if (known && known.short !== short && this.strategy.sortsByLength) yield* this.release(known);
    if (job.startableCount === 0) return;
    const pending = this.pendingJobs.get(job.id) ?? this.admit(new PendingJob(job, short));
    if (pending.helpedAtStarts !== undefined && job.startCount > pending.helpedAtStarts) this.takeBack(pending);
    if (this.avoidedBy(pending).length === 0) this.replenish(pending);
  }

  /** For `haggle why`, unless the backlog has the job too. */
  describeWait(job: JobView, holder: "node" | "cell"): string | undefined {
    const pending = this.pendingJobs.get(job.id);
    if (!pending || pending.helpedAtStarts !== undefined || pending.places.size === 0) return undefined;
    const names = [...pending.places.keys()];
    const others = names.length > NAMED_HOLDERS ? ` and ${names.length - NAMED_HOLDERS} more` : "";
    const where = `${holder}${names.length > 1 ? "s" : ""} ${names.slice(0, NAMED_HOLDERS).join(", ")}${others}`;
    return `it stands in line at ${where} (placement: ${this.context.policy.placement})`;
  }

  /** After the loss of places. */
  replenish(pending: PendingJob): void {
    if (pending.unplacedCount === 0 || this.arrivals.has(pending) || this.unplaceable.has(pending)) return;
    this.retries.add(pending);
    this.retrySoon();
  }

  /** Starts the job's next task on the node, unless the task may not go there. */
  *grant(pending: PendingJob, node: ClusterNodeView | undefined): MasterSteps<boolean> {
    const { job } = pending;
    if (!node || !isWorthWaitingFor(node.view, job.spec.task)) return false;
    const avoid = this.avoidedBy(pending);
    if (avoid.includes(node.view.name)) return false;
    yield { type: "launch", job, node, avoid, ownReserve: true };
    pending.servedAtMs = this.context.nowMs();
    yield { type: "requeue", job };
    return true;
  }

  /** Nodes that have just joined may be what a job was lacking. */
  updated({ nodes }: MessageOf<"CellUpdate">): MasterActions {
    if (nodes.length === 0 || this.context.cluster.nodeCount === this.nodeCount) return undefined;
    this.nodeCount = this.context.cluster.nodeCount;
    return this.retryUnplaceable();
  }

  private *retryUnplaceable(): MasterSteps {
    for (const pending of this.unplaceable) {
      if (!(yield* this.isPending(pending))) continue;
      this.takeBack(pending);
      yield { type: "requeue", job: pending.job };
    }
  }

  private avoidedBy({ job }: PendingJob): readonly string[] {
    const [requeued] = job.retriable;
    return job.queue.avoidedBy(job, requeued);
  }

  private admit(pending: PendingJob): PendingJob {
    this.pendingJobs.set(pending.job.id, pending);
    this.takeBack(pending);
    return pending;
  }

  private takeBack(pending: PendingJob): void {
    pending.helpedAtStarts = undefined;
    this.unplaceable.delete(pending);
    this.arrivals.add(pending);
    this.enterSoon();
    pending.servedAtMs = this.context.nowMs();
    this.watch(pending);
  }

  private *release(pending: PendingJob): MasterSteps {
    this.pendingJobs.delete(pending.job.id);
    for (const set of [this.arrivals, this.retries, this.unplaceable]) set.delete(pending);
    pending.cancelWatch?.();
    yield* this.strategy.withdraw(pending);
  }

  private *enterAll(pendingJobs: Set<PendingJob>): MasterSteps {
    for (const pending of pendingJobs) {
      pendingJobs.delete(pending);
      if (!(yield* this.isPending(pending)) || pending.unplacedCount === 0) continue;
      if (this.avoidedBy(pending).length > 0) yield { type: "requeue", job: pending.job };
      else if (!(yield* this.strategy.enter(pending, pending.unplacedCount))) {
        this.unplaceable.add(pending);
        yield* this.fallBackToBacklog(pending);
      }
    }
  }

  private *fallBackToBacklog(pending: PendingJob): MasterSteps {
    pending.helpedAtStarts = pending.job.startCount;
    pending.cancelWatch?.();
    yield { type: "requeue", job: pending.job };
  }

  /** Looks again after as long as the job has already gone without a task. */
  private watch(pending: PendingJob): void {
    const { firstCheckMs, overdueMs } = this;
    const stalledMs = this.stalledMsOf(pending);
    const untilOverdueMs = stalledMs < overdueMs ? overdueMs - stalledMs : overdueMs;
    const delayMs = this.mayPreempt(pending)
      ? PREEMPT_AFTER_MS
      : Math.min(Math.max(firstCheckMs, stalledMs), untilOverdueMs);
    pending.cancelWatch?.();
    pending.cancelWatch = this.context.after(delayMs, () => this.checkOn(pending));
  }

  private *checkOn(pending: PendingJob): MasterSteps {
    if (!(yield* this.isPending(pending))) return;
    const stalledMs = this.stalledMsOf(pending);
    if (stalledMs >= this.firstCheckMs) {
      yield* this.strategy.check(pending) ?? [];
      this.replenish(pending);
    }
    if (stalledMs >= PREEMPT_AFTER_MS && this.mayPreempt(pending)) yield* this.fallBackToBacklog(pending);
    else {
      this.watch(pending);
      if (stalledMs >= this.overdueMs) yield* this.rescue(pending);
    }
  }

  private stalledMsOf({ servedAtMs }: PendingJob): number {
    return this.context.nowMs() - servedAtMs;
  }

  private mayPreempt({ job }: PendingJob): boolean {
    const { cluster, queueRecords } = this.context;
    if (cluster.cells.some(({ lowestPriority }) => lowestPriority > job.priorityRank)) return true;
    if (job.queue.shareFilled === 1) return false;
    const uses = new Map<string, Resources>();
    for (const { queue: name, resources } of cluster.cells.flatMap(({ queueUse }) => queueUse)) {
      uses.set(name, add(uses.get(name) ?? NO_RESOURCES, resources));
    }
    return [...uses].some(([name, use]) => dominantShare(use, cluster.capacity) > (queueRecords.get(name)?.share ?? 0));
  }

  /** Its places may all be behind tasks with no end. It takes any room that stands free, or else one more place. */
  private *rescue(pending: PendingJob): MasterSteps {
    const { cluster, policy } = this.context;
    const { job, servedAtMs } = pending;
    for (const node of cluster.cells.flatMap(({ nodes }) => nodes)) {
      if (!pending.short && isReserved(node.slot, policy.shortReserve)) continue;
      while (job.startableCount > 0 && node.hasRoomFor(job.spec.task)) if (!(yield* this.grant(pending, node))) break;
    }
    if (pending.servedAtMs === servedAtMs && !(yield* this.strategy.enter(pending, 1)))
      yield* this.fallBackToBacklog(pending);
  }
}
