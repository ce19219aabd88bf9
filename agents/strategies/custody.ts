import { isShort } from "../../policy/order.ts";
import { isReserved, isWorthWaitingFor } from "../../policy/strategies/lines.ts";
import type { MessageOf } from "../../protocol/envelope.ts";
import type { Scope } from "../common/scope.ts";
import type { ViewedNode } from "../global-master/cell-view.ts";
import type { OwnedQueue } from "../global-master/owned-queue.ts";
import type { GlobalParts } from "../global-master/parts.ts";
import type { QueuedJob } from "../global-master/queued-job.ts";
import type { Cancel } from "../ports.ts";

/** A job with no start for this long, and `PATIENCE_BEATS` more, is overdue. It is within the patience of promise 5. */
const PATIENCE_MS = 600_000;
const PATIENCE_BEATS = 15;
const FIRST_CHECK_BEATS = 2;
/** Places that were lost are replaced after this pause, so that a stale view sets off no tight loop. */
const RETRY_MS = 100;
/** A job stands in line for at most this many tasks at a time. */
const MOST_TASKS_IN_LINE = 10_000;

/** A job that a strategy has taken, while it has tasks to start. */
export class Ward {
  /** Its places in line, by the node or cell that holds them. */
  readonly places = new Map<string, number>();
  placeCount = 0;
  /** Set while the backlog helps: until the job has more starts than this. */
  helpedAtStarts: number | undefined;
  /** When it last had a task started, or else began to wait. */
  servedAtMs = 0;
  cancelWatch: Cancel | undefined;

  constructor(
    readonly queue: OwnedQueue,
    readonly job: QueuedJob,
    readonly short: boolean,
  ) {}

  /** How many of its tasks need a place. */
  get unplacedCount(): number {
    return Math.max(0, Math.min(MOST_TASKS_IN_LINE, this.job.startableCount) - this.placeCount);
  }

  add(holder: string, count: number): void {
    this.places.set(holder, (this.places.get(holder) ?? 0) + count);
    this.placeCount += count;
  }

  /** Gives how many there were to remove. */
  remove(holder: string, most = Number.POSITIVE_INFINITY): number {
    const held = this.places.get(holder) ?? 0;
    const count = Math.min(held, most);
    if (count < held) this.places.set(holder, held - count);
    else this.places.delete(holder);
    this.placeCount -= count;
    return count;
  }
}

/** How a strategy puts jobs in line. */
export interface Lines {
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
    if (known && known.short !== short) this.release(known);
    if (job.startableCount === 0) return true;
    const ward = this.wards.get(job.id) ?? this.admit(new Ward(queue, job, short));
    if (ward.helpedAtStarts !== undefined && job.startCount > ward.helpedAtStarts) this.takeBack(ward);
    if (this.avoidedBy(ward).length > 0) return false;
    this.replenish(ward);
    return ward.helpedAtStarts === undefined;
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
    const [requeued] = job.requeued;
    queue.attempts.launch(requeued ?? job.takeFresh(), node, avoid, { ownReserve: true });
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
    const [requeued] = job.requeued;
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
    const patienceMs = this.patienceMsOf(ward);
    const stalledMs = (): number => clock.nowMs() - ward.servedAtMs;
    const leastMs = FIRST_CHECK_BEATS * heartbeatMs;
    const untilOverdueMs = stalledMs() < patienceMs ? patienceMs - stalledMs() : patienceMs;
    ward.cancelWatch?.();
    ward.cancelWatch = clock.after(Math.min(Math.max(leastMs, stalledMs()), untilOverdueMs), () => {
      if (this.find(ward.job.id) !== ward) return;
      if (stalledMs() >= leastMs) {
        this.lines.check(ward);
        this.replenish(ward);
      }
      const isOverdue = stalledMs() >= this.patienceMsOf(ward);
      if (isOverdue && ward.queue.shareFilled < 1) this.askForHelp(ward);
      else {
        this.watch(ward);
        if (isOverdue) this.rescue(ward);
      }
    });
  }

  /** A queue that is short of its share is owed room, and only the backlog preempts. */
  private patienceMsOf({ queue }: Ward): number {
    const { policy, timing } = this.master.settings;
    return queue.shareFilled < 1 ? policy.holdAfterMs : PATIENCE_MS + PATIENCE_BEATS * timing.heartbeatMs;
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
