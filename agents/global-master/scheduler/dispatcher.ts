import { compareUrgency, urgencyOf } from "../../../policy/order.ts";
import type { Scope } from "../../common/scope.ts";
import type { LaunchOptions } from "../../plugins/api/global-master.ts";
import type { CachedNode } from "../cells/cell-cache.ts";
import type { CellLink } from "../cells/cell-link.ts";
import type { ClusterCache } from "../cells/cluster-cache.ts";
import type { PluginSet } from "../plugin-set.ts";
import type { OwnedQueue } from "../queue/owned-queue.ts";
import type { QueuedJob } from "../queue/queued-job.ts";
import { type BacklogEntry, type ShapeFits, sizedNeeds } from "./backlog.ts";
import { announceDemand, type BacklogHead } from "./demand.ts";

/** The rest waits for the next turn of the event loop, so that leases and answers are never held up. */
const LAUNCHES_PER_PASS = 2_000;

interface Choice extends BacklogHead {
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
      const { queue, entry } = choice;
      const { job } = entry;
      const isContested = this.hasBacklog(queue);
      let outcome = this.launchOne(queue, entry);
      while (--budget > 0 && outcome === "launched" && !isContested && job.startableCount > 0) {
        outcome = this.launchOne(queue, entry);
      }
      if (outcome === "avoided") {
        // There is room, but not where it may go. It stands aside for this pass, and is tried afresh in the next.
        queue.backlog.remove(job);
        deferred.push([queue, job]);
      } else {
        queue.backlog.update(job, outcome === "full" || entry.isBlocked);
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
      for (const entry of queue.backlog.heads(fits)) {
        choices.push({ queue, entry, urgency: urgencyOf(entry.job.priorityRank, filled, entry.rank) });
      }
    }
    return choices.sort(
      (left, right) => compareUrgency(left.urgency, right.urgency) || left.entry.job.serial - right.entry.job.serial,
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
          this.propose(queue, job, node, {});
          heldMillis -= needs.resources.cpuMillis;
        }
        queue.backlog.update(job);
      }
    }
  }

  private tellDemand(): void {
    const choices = this.choices(() => true);
    this.hasToldDemand = choices.length > 0;
    this.isDemandNew = false;
    announceDemand(this.cluster, this.serving.values(), choices);
    for (const { queue, entry } of choices) if (entry.isBlocked) this.blockedJobs.hurry(queue, entry.job);
  }
}
