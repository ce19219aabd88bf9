import { isShort } from "../../../policy/order.ts";
import { startingWeight } from "../../../policy/overcommit.ts";
import type { NodeView } from "../../../protocol/node-view.ts";
import { add, dominantShare, fitsBeside } from "../../../protocol/resources.ts";
import type { Needs } from "../../../protocol/spec/job.ts";
import type { Policy } from "../../../protocol/spec/settings.ts";
import type { Clock } from "../../ports.ts";
import type { CachedNode } from "../cells/cell-cache.ts";
import type { ClusterCache } from "../cells/cluster-cache.ts";
import type { OwnedQueue } from "../queue/owned-queue.ts";
import type { QueuedJob } from "../queue/queued-job.ts";
import { couldRunOn, isStillWaiting, liftHolds, stuckJobsOf } from "./stuck-jobs.ts";

/** A job may yield its place to smaller ones for this long, and still count as having been first. */
const MAX_LOOKS_OUT_OF_LINE = 10;
/** One job holds a node, and beyond that at most this share of them. */
const MAX_HELD_SHARE = 0.1;
const MAX_COMPARED = 128;

interface JobHolds {
  readonly cells: Set<string>;
  /** Those that were asked for. */
  nodes: CachedNode[];
  readonly starts: number;
}

interface FirstInLine {
  /** Since it came first, or last had a node held for it. */
  sinceMs: number;
  seenAtLook: number;
  readonly jobStarts: number;
  readonly queueStarts: number;
}

function willHaveRoom(node: NodeView, needs: Needs): boolean {
  return fitsBeside(startingWeight(node, needs.resources), node.lasting, node.capacity) && couldRunOn(node, needs);
}

/**
 * Holds room for a job that has been first of its kind, with no start, for `holdAfter`: on the node that is nearest to
 * having room, and on one more for each further `holdAfter`.
 */
export class StarvationGuard {
  private readonly holds = new Map<QueuedJob, JobHolds>();
  private readonly firstInLine = new WeakMap<QueuedJob, FirstInLine>();
  private looks = 0;

  constructor(
    private readonly clock: Clock,
    private readonly cluster: ClusterCache,
    private readonly policy: Policy,
  ) {}

  get isBusy(): boolean {
    return this.holds.size > 0;
  }

  liftFinished(): void {
    this.looks++;
    for (const [job, { cells, starts }] of this.holds) {
      if (isStillWaiting(job) && job.startCount === starts) continue;
      this.holds.delete(job);
      liftHolds(this.cluster, job, cells);
    }
  }

  holdFor(queue: OwnedQueue, isServedOtherwise: (job: QueuedJob) => boolean): void {
    const nowMs = this.clock.nowMs();
    for (const job of stuckJobsOf(this.cluster, queue, willHaveRoom)) {
      const first = this.firstInLine.get(job);
      if (!first || first.jobStarts !== job.startCount || this.looks - first.seenAtLook > MAX_LOOKS_OUT_OF_LINE) {
        const starts = { jobStarts: job.startCount, queueStarts: queue.table.startCount };
        this.firstInLine.set(job, { sinceMs: nowMs, seenAtLook: this.looks, ...starts });
        continue;
      }
      first.seenAtLook = this.looks;
      if (nowMs - first.sinceMs < this.policy.holdAfterMs || isServedOtherwise(job)) continue;
      // A queue that has its share would only be preempted again, unless the job is losing to the queue's own others.
      if (queue.share && queue.shareFilled === 1 && queue.table.startCount === first.queueStarts) continue;
      first.sinceMs = nowMs;
      if (!this.waitsOnlyForReserve(queue, job)) this.holdAnotherNode(queue, job);
    }
  }

  /** A hold overrides the reserve for short jobs, which is needless while the queue's long tasks will free room. */
  private waitsOnlyForReserve(queue: OwnedQueue, job: QueuedJob): boolean {
    if (!this.cluster.hasRoomFor(job.spec.task)) return false;
    for (const { job: other } of queue.active) {
      if (other.spec.task.type === "batch" && !isShort(this.policy, other.estimateMs)) return true;
    }
    return false;
  }

  private holdAnotherNode(queue: OwnedQueue, job: QueuedJob): void {
    const { cluster } = this;
    const needs = job.spec.task;
    const held = this.holds.get(job) ?? { cells: new Set(), nodes: [], starts: job.startCount };
    held.nodes = held.nodes.filter((node) => node.cell.isConnected);
    const heldCount = held.nodes.filter(({ view }) => view.hold?.job === job.id).length;
    if (heldCount > Math.max(1, MAX_HELD_SHARE * cluster.nodeCount)) return;
    const node = this.nearestToRoom(needs);
    if (!node) return;
    this.holds.set(job, held);
    held.cells.add(node.cell.name);
    if (!held.nodes.includes(node)) held.nodes.push(node);
    const request = { job: job.id, queue: queue.name, resources: needs.resources, node: node.view.name };
    cluster.links.get(node.cell.name)?.send({ type: "HoldRequest", ...request });
  }

  private nearestToRoom(needs: Needs): CachedNode | undefined {
    let best: CachedNode | undefined;
    let leastShortfall = Number.POSITIVE_INFINITY;
    let compared = 0;
    this.cluster.sample((node) => {
      const { view } = node;
      if (view.hold || !willHaveRoom(view, needs)) return false;
      const shortfall = dominantShare(add(view.counted, startingWeight(view, needs.resources)), view.capacity);
      if (shortfall < leastShortfall) [best, leastShortfall] = [node, shortfall];
      return ++compared >= MAX_COMPARED;
    });
    return best;
  }
}
