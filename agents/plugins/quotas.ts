import { quotaProblem, withClaim, withinQuota } from "../../policy/quota.ts";
import type { Quota } from "../../protocol/ledger/records.ts";
import type { Resources } from "../../protocol/resources.ts";
import type { OwnedQueue } from "../global-master/queue/owned-queue.ts";
import type { QueuedJob } from "../global-master/queue/queued-job.ts";
import type { MasterFeature } from "./api/global-master.ts";
import { predecessorOf } from "./rollouts.ts";

/** What the queue's unfinished jobs ask for: all of them, or those `before` one. An update counts as its last version. */
function askedIn(queue: OwnedQueue, before?: QueuedJob): Quota {
  const charged = new Set<QueuedJob>();
  for (const job of queue.jobs.values()) {
    if (job.isCancelled || job.unfinishedCount === 0) continue;
    const old = predecessorOf(queue, job);
    if (old) charged.delete(old);
    if (job === before) break;
    charged.add(job);
  }
  return [...charged].reduce<Quota>((asked, job) => withClaim(asked, job.spec.task, job.unfinishedCount), {});
}

export function quotaStandingOf(queue: OwnedQueue): { limit: Quota; asked: Quota } | undefined {
  const limit = queue.master.directory.queues.get(queue.name)?.quota;
  return limit && { limit, asked: askedIn(queue) };
}

/** A client refuses a job that is over quota. This catches those submitted at once, or while no master answered. */
export class Quotas implements MasterFeature {
  /** What has been asked for, with nothing taken off as tasks end. Jobs are counted again only when it is too much. */
  private readonly tallies = new WeakMap<OwnedQueue, { limit: Quota; atMost: Quota }>();

  /** As much of a job's new request as its quota allows. Call it before every resize. */
  allow(queue: OwnedQueue, job: QueuedJob, wanted: Resources): Resources {
    const standing = quotaStandingOf(queue);
    this.tallies.delete(queue);
    return standing ? withinQuota(standing.limit, standing.asked, job.spec.task, job.unfinishedCount, wanted) : wanted;
  }

  takenUp(queue: OwnedQueue, job: QueuedJob): void {
    const { quota: limit, quotaSinceMs = Number.NEGATIVE_INFINITY } =
      queue.master.directory.queues.get(queue.name) ?? {};
    if (!limit) return;
    const tally = this.tallies.get(queue);
    let asked = tally?.limit === limit ? tally.atMost : askedIn(queue, job);
    if (job.tasks.size === 0 && job.submittedAtMs >= quotaSinceMs && quotaProblem(limit, asked, job.spec)) {
      asked = askedIn(queue, job);
      const problem = quotaProblem(limit, asked, job.spec);
      if (problem) queue.cancel(job, problem);
    }
    const atMost = job.isCancelled ? asked : withClaim(asked, job.spec.task, job.unfinishedCount);
    this.tallies.set(queue, { limit, atMost });
  }
}
