import { isShort } from "../../policy/order.ts";
import { refusalOf } from "../../policy/verdict.ts";
import type { Needs } from "../../protocol/job.ts";
import type { NodeView } from "../../protocol/node-view.ts";
import { add, dominantShare, fitsBeside } from "../../protocol/resources.ts";
import type { Policy } from "../../protocol/settings.ts";
import type { Clock } from "../ports.ts";
import type { Cluster } from "./cluster.ts";
import type { OwnedQueue } from "./owned-queue.ts";
import type { QueuedJob } from "./queued-job.ts";
import { couldRunOn, isStillWaiting, liftHolds, stuckJobsOf } from "./stuck-jobs.ts";

/** A job may yield its place to smaller ones for this long, and still count as having been first. */
const MOST_LOOKS_OUT_OF_LINE = 10;
/** One job holds a node, and beyond that at most this share of them. */
const MOST_HELD_SHARE = 0.1;

interface FirstInLine {
  /** Since it came first, or last had a node held for it. */
  sinceMs: number;
  seenAtLook: number;
  readonly jobStarts: number;
  readonly queueStarts: number;
}

function willHaveRoom(node: NodeView, needs: Needs): boolean {
  return fitsBeside(needs.resources, node.lasting, node.capacity) && couldRunOn(node, needs);
}

/**
 * Holds room for a job that has been first of its kind, with no start, for `holdAfter`: on the node that is nearest to
 * having room, and on one more for each further `holdAfter`.
 */
export class Overdue {
  private readonly holds = new Map<QueuedJob, { queue: OwnedQueue; cells: Set<string>; starts: number }>();
  private readonly firstInLine = new WeakMap<QueuedJob, FirstInLine>();
  private looks = 0;

  constructor(
    private readonly clock: Clock,
    private readonly cluster: Cluster,
    private readonly policy: Policy,
  ) {}

  get isBusy(): boolean {
    return this.holds.size > 0;
  }

  liftFinished(): void {
    this.looks++;
    for (const [job, { queue, cells, starts }] of this.holds) {
      if (isStillWaiting(queue, job) && job.startCount === starts) continue;
      this.holds.delete(job);
      liftHolds(queue, job, cells);
    }
  }

  holdFor(queue: OwnedQueue, isServedOtherwise: (job: QueuedJob) => boolean): void {
    const nowMs = this.clock.nowMs();
    for (const job of stuckJobsOf(queue, willHaveRoom)) {
      const first = this.firstInLine.get(job);
      if (!first || first.jobStarts !== job.startCount || this.looks - first.seenAtLook > MOST_LOOKS_OUT_OF_LINE) {
        const starts = { jobStarts: job.startCount, queueStarts: queue.startCount };
        this.firstInLine.set(job, { sinceMs: nowMs, seenAtLook: this.looks, ...starts });
        continue;
      }
      first.seenAtLook = this.looks;
      if (nowMs - first.sinceMs < this.policy.holdAfterMs || isServedOtherwise(job)) continue;
      // A queue that has its share would only be preempted again, unless the job is losing to the queue's own others.
      if (queue.share && queue.shareFilled === 1 && queue.startCount === first.queueStarts) continue;
      first.sinceMs = nowMs;
      if (!this.waitsOnlyForReserve(queue, job)) this.holdAnotherNode(queue, job);
    }
  }

  /** A hold overrides the reserve for short jobs, which is needless while the queue's long tasks will free room. */
  private waitsOnlyForReserve(queue: OwnedQueue, job: QueuedJob): boolean {
    if (!this.cluster.hasNode((view) => !refusalOf(view, job.spec.task))) return false;
    return [...queue.active].some(
      ({ job: { spec, estimateMs } }) => spec.task.type === "batch" && !isShort(this.policy, estimateMs),
    );
  }

  private holdAnotherNode(queue: OwnedQueue, job: QueuedJob): void {
    const { cluster } = this;
    const needs = job.spec.task;
    const heldCount = cluster.nodesWhere(({ hold }) => hold?.job === job.id).length;
    if (heldCount > Math.max(1, MOST_HELD_SHARE * cluster.nodeCount)) return;
    const shortfallOf = ({ counted, capacity }: NodeView): number =>
      dominantShare(add(counted, needs.resources), capacity);
    const [node] = cluster
      .nodesWhere((view) => !view.hold && willHaveRoom(view, needs))
      .sort((left, right) => shortfallOf(left.view) - shortfallOf(right.view));
    if (!node) return;
    const held = this.holds.get(job) ?? { queue, cells: new Set(), starts: job.startCount };
    this.holds.set(job, held);
    held.cells.add(node.cell.name);
    const request = { job: job.id, queue: queue.name, resources: needs.resources, node: node.view.name };
    cluster.links.get(node.cell.name)?.send({ type: "HoldRequest", ...request });
  }
}
