import type { QueueRecord } from "../../../protocol/ledger/records.ts";
import type { Policy } from "../../../protocol/spec/settings.ts";
import type { Scope } from "../../common/scope.ts";
import type { Cancel } from "../../ports.ts";
import type { ClusterCache } from "../cells/cluster-cache.ts";
import type { PluginSet } from "../plugin-set.ts";
import type { OwnedQueue } from "../queue/owned-queue.ts";
import type { QueuedJob } from "../queue/queued-job.ts";
import type { Propose } from "./dispatcher.ts";
import { ForcedPlacement } from "./forced-placement.ts";
import { Preemptor } from "./preemptor.ts";
import { StarvationGuard } from "./starvation-guard.ts";
import { couldRunOn, stuckJobsOf } from "./stuck-jobs.ts";

const TICK_MS = 1_000;
const HURRY_GAP_MS = 200;
const SLOWEST_TICK_MS = 3_600_000;

interface BlockedJobsParts {
  readonly policy: Policy;
  readonly cluster: ClusterCache;
  readonly serving: ReadonlyMap<string, OwnedQueue>;
  readonly queueRecords: ReadonlyMap<string, QueueRecord>;
  readonly plugins: PluginSet;
  readonly propose: Propose;
}

/** Now and then, looks for room for the jobs that the free room does not take. */
export class BlockedJobs {
  readonly preemptor: Preemptor;
  private readonly starvationGuard: StarvationGuard;
  private readonly forcedPlacement: ForcedPlacement;
  private readonly hurried = new WeakSet<QueuedJob>();
  private hurriedAtMs = Number.NEGATIVE_INFINITY;
  private timer: { readonly delayMs: number; readonly cancel: Cancel } | undefined;

  constructor(
    private readonly scope: Scope,
    private readonly parts: BlockedJobsParts,
  ) {
    this.preemptor = new Preemptor(scope.clock, parts.cluster, parts.queueRecords);
    this.starvationGuard = new StarvationGuard(scope.clock, parts.cluster, parts.policy);
    this.forcedPlacement = new ForcedPlacement(scope.clock, parts.cluster);
  }

  /** Call it whenever something has changed and jobs are left waiting. */
  nudge(): void {
    if (this.timer?.delayMs !== TICK_MS) this.tickAfter(TICK_MS);
  }

  /** A production job that fits nowhere does not wait for the next look before it first preempts. */
  hurry(queue: OwnedQueue, job: QueuedJob): void {
    const nowMs = this.scope.clock.nowMs();
    if (job.priorityRank > 0 || this.hurried.has(job) || nowMs - this.hurriedAtMs < HURRY_GAP_MS) return;
    this.hurried.add(job);
    this.hurriedAtMs = nowMs;
    this.preemptor.askFor(queue);
  }

  /** While nothing changes, it looks less and less often. */
  private tickAfter(delayMs: number): void {
    this.timer?.cancel();
    const cancel = this.scope.clock.after(delayMs, () => {
      this.timer = undefined;
      if (this.tick()) this.tickAfter(Math.min(SLOWEST_TICK_MS, 1.5 * delayMs));
    });
    this.timer = { delayMs, cancel };
  }

  /** True if anything is left to look at. */
  private tick(): boolean {
    const { preemptor, starvationGuard, forcedPlacement } = this;
    const { policy, cluster, serving, plugins, propose } = this.parts;
    preemptor.liftFinished();
    starvationGuard.liftFinished();
    let hasWaiting = false;
    for (const queue of serving.values()) {
      if (queue.backlog.size === 0) continue;
      const jobs = stuckJobsOf(cluster, queue, couldRunOn);
      if (jobs.length === 0) continue;
      hasWaiting = true;
      for (const job of jobs) {
        plugins.notify("onStuck", job);
        queue.backlog.update(job);
      }
      starvationGuard.holdFor(queue, (job) => preemptor.isMakingRoomFor(job));
      for (const job of jobs) {
        const node = policy.rebalance && !preemptor.isMakingRoomFor(job) && forcedPlacement.nodeFor(job);
        if (!node) continue;
        propose(queue, job, node, { forced: true });
        queue.backlog.update(job);
      }
      preemptor.askFor(queue);
    }
    return hasWaiting || preemptor.isBusy || starvationGuard.isBusy;
  }
}
