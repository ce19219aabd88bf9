import { isShort } from "../../policy/order.ts";
import { isReserved, isWorthWaitingFor } from "../../policy/strategies/lines.ts";
import type { MessageOf } from "../../protocol/envelope.ts";
import { add, dominantShare, NO_RESOURCES, type Resources } from "../../protocol/resources.ts";
import type { Scope } from "../common/scope.ts";
import type { ViewedNode } from "../global-master/cell-view.ts";
import type { OwnedQueue } from "../global-master/owned-queue.ts";
import type { GlobalParts } from "../global-master/parts.ts";
import type { QueuedJob } from "../global-master/queued-job.ts";
import { Ward } from "./ward.ts";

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
  enter(ward: Ward, tasks: number): boolean;
  /** The job has had no start for a while, so some of its places may be lost. */
  check(ward: Ward): void;
  withdraw(ward: Ward): void;
}

function isPlainBatch({ spec: { task } }: QueuedJob): boolean {
  return task.type === "batch" && task.work.kind !== "vm" && task.quality === undefined;
}

/**
 * Which jobs a strategy has, and their late binding. Whatever the lines cannot do is left to the backlog, which can
 * hold room, preempt and keep off given nodes. The job keeps its places meanwhile.
 */
export class Custody {
  private readonly wards = new Map<string, Ward>();
  private readonly arrivals = new Set<Ward>();
  private readonly retries = new Set<Ward>();
  /** Jobs for which no node was worth waiting. */
  private readonly homeless = new Set<Ward>();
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

  all(): Iterable<Ward> {
    return this.wards.values();
  }

  find(job: string): Ward | undefined {
    const ward = this.wards.get(job);
    if (!ward || (ward.queue.isServing && ward.job.startableCount > 0)) return ward;
    this.release(ward);
    return undefined;
  }

  review(queue: OwnedQueue, job: QueuedJob): boolean {
    if (!isPlainBatch(job)) return false;
    const short = isShort(this.master.settings.policy, job.estimateMs);
    const known = this.find(job.id);
    if (known && known.short !== short && this.lines.sortsByLength) this.release(known);
    if (job.startableCount === 0) return true;
    const ward = this.wards.get(job.id) ?? this.admit(new Ward(queue, job, short));
    if (ward.helpedAtStarts !== undefined && job.startCount > ward.helpedAtStarts) this.takeBack(ward);
    if (this.avoidedBy(ward).length > 0) return false;
    this.replenish(ward);
    return ward.helpedAtStarts === undefined;
  }

  /** For `haggle why`, unless the backlog has the job too. */
  describeWait(job: QueuedJob, holder: "node" | "cell"): string | undefined {
    const ward = this.wards.get(job.id);
    if (!ward || ward.helpedAtStarts !== undefined || ward.places.size === 0) return undefined;
    const names = [...ward.places.keys()];
    const others = names.length > NAMED_HOLDERS ? ` and ${names.length - NAMED_HOLDERS} more` : "";
    const where = `${holder}${names.length > 1 ? "s" : ""} ${names.slice(0, NAMED_HOLDERS).join(", ")}${others}`;
    return `it stands in line at ${where} (placement: ${this.master.settings.policy.placement})`;
  }

  /** After the loss of places. */
  replenish(ward: Ward): void {
    if (ward.unplacedCount === 0 || this.arrivals.has(ward) || this.homeless.has(ward)) return;
    this.retries.add(ward);
    this.retrySoon();
  }

  /** Starts the job's next task on the node, unless the task may not go there. */
  grant(ward: Ward, node: ViewedNode | undefined): boolean {
    const { queue, job } = ward;
    if (!node || !isWorthWaitingFor(node.view, job.spec.task)) return false;
    const avoid = this.avoidedBy(ward);
    if (avoid.includes(node.view.name)) return false;
    queue.attempts.launch(job.takeNext(), node, avoid, { ownReserve: true });
    ward.servedAtMs = this.scope.clock.nowMs();
    queue.review(job);
    return true;
  }

  /** Nodes that have just joined may be what a job was lacking. */
  updated({ nodes }: MessageOf<"CellUpdate">): void {
    if (nodes.length === 0 || this.master.cluster.nodeCount === this.nodeCount) return;
    this.nodeCount = this.master.cluster.nodeCount;
    for (const ward of this.homeless) {
      if (this.find(ward.job.id) !== ward) continue;
      this.takeBack(ward);
      ward.queue.review(ward.job);
    }
  }

  private avoidedBy({ queue, job }: Ward): readonly string[] {
    const [requeued] = job.retriable;
    return queue.attempts.defences.avoidedBy(job, requeued);
  }

  private admit(ward: Ward): Ward {
    this.wards.set(ward.job.id, ward);
    this.takeBack(ward);
    return ward;
  }

  private takeBack(ward: Ward): void {
    ward.helpedAtStarts = undefined;
    this.homeless.delete(ward);
    this.arrivals.add(ward);
    this.enterSoon();
    ward.servedAtMs = this.scope.clock.nowMs();
    this.watch(ward);
  }

  private release(ward: Ward): void {
    this.wards.delete(ward.job.id);
    for (const set of [this.arrivals, this.retries, this.homeless]) set.delete(ward);
    ward.cancelWatch?.();
    this.lines.withdraw(ward);
  }

  private enterAll(wards: Set<Ward>): void {
    for (const ward of wards) {
      wards.delete(ward);
      if (this.find(ward.job.id) !== ward || ward.unplacedCount === 0) continue;
      if (this.avoidedBy(ward).length > 0) ward.queue.review(ward.job);
      else if (!this.lines.enter(ward, ward.unplacedCount)) {
        this.homeless.add(ward);
        this.askForHelp(ward);
      }
    }
  }

  private askForHelp(ward: Ward): void {
    ward.helpedAtStarts = ward.job.startCount;
    ward.cancelWatch?.();
    ward.queue.review(ward.job);
  }

  /** Looks again after as long as the job has already gone without a task. */
  private watch(ward: Ward): void {
    const { clock } = this.scope;
    const { heartbeatMs } = this.master.settings.timing;
    const patienceMs = PATIENCE_MS + PATIENCE_BEATS * heartbeatMs;
    const stalledMs = (): number => clock.nowMs() - ward.servedAtMs;
    const leastMs = FIRST_CHECK_BEATS * heartbeatMs;
    const untilOverdueMs = stalledMs() < patienceMs ? patienceMs - stalledMs() : patienceMs;
    const delayMs = this.mayPreempt(ward) ? PREEMPT_AFTER_MS : Math.min(Math.max(leastMs, stalledMs()), untilOverdueMs);
    ward.cancelWatch?.();
    ward.cancelWatch = clock.after(delayMs, () => {
      if (this.find(ward.job.id) !== ward) return;
      if (stalledMs() >= leastMs) {
        this.lines.check(ward);
        this.replenish(ward);
      }
      if (stalledMs() >= PREEMPT_AFTER_MS && this.mayPreempt(ward)) this.askForHelp(ward);
      else {
        this.watch(ward);
        if (stalledMs() >= patienceMs) this.rescue(ward);
      }
    });
  }

  private mayPreempt({ queue, job }: Ward): boolean {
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
  private rescue(ward: Ward): void {
    const { cluster, settings } = this.master;
    const { job, servedAtMs } = ward;
    for (const node of cluster.cells.flatMap(({ nodes }) => nodes)) {
      if (!ward.short && isReserved(node.slot, settings.policy.shortReserve)) continue;
      while (job.startableCount > 0 && node.hasRoomFor(job.spec.task)) if (!this.grant(ward, node)) break;
    }
    if (ward.servedAtMs === servedAtMs && !this.lines.enter(ward, 1)) this.askForHelp(ward);
  }
}
