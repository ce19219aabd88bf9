import { compareUrgency, urgencyOf } from "../../../policy/order.ts";
import { dominantShare } from "../../../protocol/resources.ts";
import type { Scope } from "../../common/scope.ts";
import type { LaunchOptions } from "../../plugins/api/global-master.ts";
import type { CachedNode } from "../cells/cell-cache.ts";
import type { CellLink } from "../cells/cell-link.ts";
import type { ClusterCache } from "../cells/cluster-cache.ts";
import type { PluginSet } from "../plugin-set.ts";
import type { OwnedQueue } from "../queue/owned-queue.ts";
import type { QueuedJob } from "../queue/queued-job.ts";
import { type BacklogEntry, type ShapeFits, sizedNeeds } from "./backlog.ts";

/** The rest waits for the next turn of the event loop, so that leases and answers are never held up. */
const LAUNCHES_PER_PASS = 2_000;

interface Choice {
  readonly queue: OwnedQueue;
  readonly waiter: BacklogEntry;
  readonly urgency: number[];
}

/** Offers the dispatcher a node for the job's next task. */
export type Propose = (queue: OwnedQueue, job: QueuedJob, node: CachedNode, options: LaunchOptions) => void;

interface BlockedJobsListener {
  /** Something has changed, and jobs are left waiting. */
  nudge(): void;
  /** The job is first in line, and fits nowhere. */
  hurry(queue: OwnedQueue, job: QueuedJob): void;
}

/** The one place that launches. It gives room to waiting jobs by share and priority, and then in the queue's order. */
export class Dispatcher {
  readonly dispatchSoon: () => void;
  private isDemandNew = false;
  private hasToldDemand = false;

  constructor(
    scope: Scope,
    private readonly cluster: ClusterCache,
    private readonly serving: ReadonlyMap<string, OwnedQueue>,
    private readonly plugins: PluginSet,
    private readonly blockedJobs: BlockedJobsListener,
  ) {
    this.dispatchSoon = scope.batched(() => this.dispatch());
  }

  /** Takes a placement that was chosen elsewhere, unless the job has no task that may start. */
  propose(queue: OwnedQueue, job: QueuedJob, node: CachedNode, options: LaunchOptions): void {
    if (queue.isServing && job.startableCount > 0) queue.attempts.launch(job.takeNext(), node, options);
  }

  backlogChanged(): void {
    this.isDemandNew = true;
  }

  /** Most news is of room that was taken, and needs no pass. */
  viewChanged(link: CellLink): void {
    const { cluster } = this;
    if (!this.hasToldDemand && !this.hasBacklog()) {
      cluster.forgetNewRoom();
      return;
    }
    if (!link.isToldOfDemand || this.hasSharedBacklog()) this.isDemandNew = true;
    if (this.isDemandNew || cluster.roomy.size > 0) this.dispatchSoon();
    else this.blockedJobs.nudge();
  }

  private dispatch(): void {
    const { cluster } = this;
    const fits: ShapeFits = (shape, cpuMillis, memoryBytes) =>
      cluster.roomy.size > 0 && cluster.hasNewRoomFor(sizedNeeds(shape, cpuMillis, memoryBytes), shape.isShort);
    const deferred: [OwnedQueue, QueuedJob][] = [];
    let budget = LAUNCHES_PER_PASS;
    this.useHolds();
    for (let [choice] = this.choices(fits); choice && budget > 0; [choice] = this.choices(fits)) {
      const { queue, waiter } = choice;
      const { job } = waiter;
      const isContested = this.hasBacklog(queue);
      let outcome = this.launchOne(queue, waiter);
      while (--budget > 0 && outcome === "launched" && !isContested && job.startableCount > 0) {
        outcome = this.launchOne(queue, waiter);
      }
      if (outcome === "avoided") {
        // There is room, but not where it may go. It stands aside for this pass, and is tried afresh in the next.
        queue.backlog.remove(job);
        deferred.push([queue, job]);
      } else {
        queue.backlog.update(job, outcome === "full" || waiter.isBlocked);
      }
    }
    for (const [queue, job] of deferred) queue.backlog.update(job, false);
    if (budget <= 0) {
      this.dispatchSoon();
      return;
    }
    cluster.forgetNewRoom();
    if (this.isDemandNew || this.hasSharedBacklog()) this.tellDemand();
    if (this.hasToldDemand) this.blockedJobs.nudge();
  }

  /** The standing of a queue with a share changes with each start and end. */
  private hasSharedBacklog(): boolean {
    for (const { backlog, share } of this.serving.values()) if (share && backlog.size > 0) return true;
    return false;
  }

  private hasBacklog(besides?: OwnedQueue): boolean {
    for (const queue of this.serving.values()) if (queue !== besides && queue.backlog.size > 0) return true;
    return false;
  }

  /** The first job of each shape in each queue, most urgent first. */
  private choices(fits: ShapeFits): Choice[] {
    const choices: Choice[] = [];
    for (const queue of this.serving.values()) {
      if (queue.backlog.size === 0) continue;
      const filled = queue.shareFilled;
      for (const waiter of queue.backlog.heads(fits)) {
        choices.push({ queue, waiter, urgency: urgencyOf(waiter.job.priorityRank, filled, waiter.rank) });
      }
    }
    return choices.sort(
      (left, right) => compareUrgency(left.urgency, right.urgency) || left.waiter.job.serial - right.waiter.job.serial,
    );
  }

  private launchOne(queue: OwnedQueue, { job, shape, isBlocked }: BacklogEntry): "launched" | "full" | "avoided" {
    const { cluster, plugins } = this;
    const scorer = plugins.scorerFor(job);
    const [requeued] = job.retriable;
    let outcome: "full" | "avoided" = "full";
    // `undefined` stands for a task that has never run.
    for (const task of requeued && job.freshCount > 0 ? [requeued, undefined] : [requeued]) {
      const avoid = queue.avoidedBy(job, task);
      const request = { needs: job.spec.task, isShort: shape.isShort, avoid };
      const isDelegated = !scorer && plugins.has("match");
      const node = isDelegated
        ? (plugins.first("match", job, request) as CachedNode | undefined)
        : cluster.match(request, scorer, isBlocked);
      if (node) {
        queue.attempts.launch(task ?? job.takeFresh(), node, { avoid, isPinned: scorer !== undefined });
        return "launched";
      }
      if (avoid.length === 0) break;
      outcome = "avoided";
    }
    return outcome;
  }

  private useHolds(): void {
    const { cluster, serving } = this;
    for (const node of cluster.roomy) {
      const { hold } = node.view;
      if (!hold) continue;
      for (const queue of serving.values()) {
        const job = queue.jobs.get(hold.job);
        if (!job) continue;
        const needs = job.spec.task;
        let heldMillis = hold.resources.cpuMillis;
        while (heldMillis > 0 && job.startableCount > 0 && node.hasRoomFor(needs, job.id)) {
          queue.attempts.launch(job.takeNext(), node, {});
          heldMillis -= needs.resources.cpuMillis;
        }
        queue.backlog.update(job);
      }
    }
  }

  private tellDemand(): void {
    const { cluster, serving } = this;
    const choices = this.choices(() => true);
    this.hasToldDemand = choices.length > 0;
    this.isDemandNew = false;
    if (choices.length === 0) {
      for (const link of cluster.links.values()) link.tellDemand("", () => undefined);
      return;
    }
    const heads = choices.filter(
      ({ queue, waiter }, index) =>
        index ===
        choices.findIndex((other) => other.queue === queue && other.waiter.shape.isShort === waiter.shape.isShort),
    );
    const least = [...serving.values()]
      .flatMap(({ backlog }) => backlog.leastSizes())
      .reduce((left, right) => ({
        cpuMillis: Math.min(left.cpuMillis, right.cpuMillis),
        memoryBytes: Math.min(left.memoryBytes, right.memoryBytes),
      }));
    const sizes = `${least.cpuMillis} ${least.memoryBytes} ${heads.some(({ waiter }) => waiter.shape.isShort)}`;
    // Order matters only to a cell that has other masters to choose from, and only when it changes markedly.
    const order = heads.map(({ waiter }) => `${waiter.job.id} ${Math.floor(waiter.rank)}`).join();
    for (const link of cluster.links.values()) {
      const shares = heads.map(({ queue }) => queue.shareSeenFrom(link.name));
      const standing = shares.map((share) => share && Math.round(200 * dominantShare(share.elsewhere, share.keep)));
      link.tellDemand(link.view?.partition.count === 1 ? sizes : `${sizes} ${order} ${standing}`, () => ({
        least,
        heads: heads.map(({ waiter: { job, rank, shape } }, index) => ({
          priority: job.priorityRank,
          rank,
          short: shape.isShort,
          share: shares[index],
        })),
      }));
    }
    for (const { queue, waiter } of choices) if (waiter.isBlocked) this.blockedJobs.hurry(queue, waiter.job);
  }
}
