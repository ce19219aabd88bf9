import { compareUrgency, urgencyOf } from "../../../policy/order.ts";
import { dominantShare } from "../../../protocol/resources.ts";
import type { Scope } from "../../common/scope.ts";
import type { Ranker } from "../../plugins/api/global-master.ts";
import type { CellLink } from "../cells/cell-link.ts";
import type { ViewedNode } from "../cells/cell-view.ts";
import type { GlobalParts } from "../parts.ts";
import type { OwnedQueue } from "../queue/owned-queue.ts";
import type { QueuedJob } from "../queue/queued-job.ts";
import { type ShapeFits, sizedNeeds, type Waiter } from "./backlog.ts";
import type { BlockedJobs } from "./blocked-jobs.ts";

/** The rest waits for the next turn of the event loop, so that leases and answers are never held up. */
const LAUNCHES_PER_PASS = 2_000;

interface Choice {
  readonly queue: OwnedQueue;
  readonly waiter: Waiter;
  readonly urgency: number[];
}

/** Gives room to waiting jobs: by share and priority, and then in the queue's order. */
export class Dispatcher {
  readonly dispatchSoon: () => void;
  isDemandNew = false;
  private hasToldDemand = false;

  constructor(
    scope: Scope,
    private readonly master: GlobalParts,
    private readonly blockedJobs: Pick<BlockedJobs, "nudge" | "hurry">,
  ) {
    this.dispatchSoon = scope.batched(() => this.dispatch());
  }

  /** Most news is of room that was taken, and needs no pass. */
  viewChanged(link: CellLink): void {
    const { cluster } = this.master;
    if (!this.hasToldDemand && !this.hasBacklog()) {
      cluster.forgetNewRoom();
      return;
    }
    if (!link.isToldOfDemand || this.hasSharedBacklog()) this.isDemandNew = true;
    if (this.isDemandNew || cluster.roomy.size > 0) this.dispatchSoon();
    else this.blockedJobs.nudge();
  }

  private dispatch(): void {
    const { cluster } = this.master;
    const fits: ShapeFits = (shape, cpuMillis, memoryBytes) =>
      cluster.roomy.size > 0 && cluster.hasNewRoomFor(sizedNeeds(shape, cpuMillis, memoryBytes), shape.isShort);
    const choosy: [OwnedQueue, QueuedJob][] = [];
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
        choosy.push([queue, job]);
      } else {
        queue.backlog.update(job, outcome === "full" || waiter.isBlocked);
      }
    }
    for (const [queue, job] of choosy) queue.backlog.update(job, false);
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
    for (const { backlog, share } of this.master.serving.values()) if (share && backlog.size > 0) return true;
    return false;
  }

  private hasBacklog(besides?: OwnedQueue): boolean {
    for (const queue of this.master.serving.values()) if (queue !== besides && queue.backlog.size > 0) return true;
    return false;
  }

  /** The first job of each shape in each queue, most urgent first. */
  private choices(fits: ShapeFits): Choice[] {
    const choices: Choice[] = [];
    for (const queue of this.master.serving.values()) {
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

  private launchOne(queue: OwnedQueue, { job, shape, isBlocked }: Waiter): "launched" | "full" | "avoided" {
    const { cluster, placer, features } = this.master;
    const { attempts } = queue;
    const rankers: Ranker[] = [];
    for (const feature of features) {
      const ranker = feature.rankerFor?.(queue, job);
      if (ranker) rankers.push(ranker);
    }
    const rankOf =
      rankers.length > 0 ? (node: ViewedNode) => rankers.reduce((sum, rank) => sum + rank(node), 0) : undefined;
    const [requeued] = job.retriable;
    let outcome: "full" | "avoided" = "full";
    // `undefined` stands for a task that has never run.
    for (const task of requeued && job.freshCount > 0 ? [requeued, undefined] : [requeued]) {
      const avoid = attempts.blocklist.avoidedBy(job, task);
      const wish = { needs: job.spec.task, isShort: shape.isShort, avoid, rankOf };
      const node = placer?.match && !rankOf ? placer.match(job, wish) : cluster.match(wish, isBlocked);
      if (node) {
        attempts.launch(task ?? job.takeFresh(), node, avoid, { isPinned: rankOf !== undefined });
        return "launched";
      }
      if (avoid.length === 0) break;
      outcome = "avoided";
    }
    return outcome;
  }

  private useHolds(): void {
    const { cluster, serving } = this.master;
    for (const node of cluster.roomy) {
      const { hold } = node.view;
      if (!hold) continue;
      for (const queue of serving.values()) {
        const job = queue.jobs.get(hold.job);
        if (!job) continue;
        const needs = job.spec.task;
        let heldMillis = hold.resources.cpuMillis;
        while (heldMillis > 0 && job.startableCount > 0 && node.hasRoomFor(needs, job.id)) {
          queue.attempts.launch(job.takeNext(), node, []);
          heldMillis -= needs.resources.cpuMillis;
        }
        queue.backlog.update(job);
      }
    }
  }

  private tellDemand(): void {
    const { cluster, serving } = this.master;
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
