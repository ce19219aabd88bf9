import { quotaProblem, withClaim } from "../../policy/quota.ts";
import type { Quota } from "../../protocol/ledger/records.ts";
import { askedIn, quotaStandingOf } from "../common/job-queries.ts";
import type { JobView, MasterActions, MasterPlugin, QueueView } from "./api/global-master.ts";

/** A client refuses a job that is over quota. This catches those submitted at once, or while no master answered. */
export class Quotas implements MasterPlugin {
  readonly quotaStandingOf = quotaStandingOf;
  /** What has been asked for, with nothing taken off as tasks end. Jobs are counted again only when it is too much. */
  private readonly tallies = new WeakMap<QueueView, { limit: Quota; atMost: Quota }>();

  onJobResized({ queue }: JobView): undefined {
    this.tallies.delete(queue);
  }

  onJobLoaded(job: JobView): MasterActions {
    const { queue } = job;
    const { quota: limit, quotaSinceMs = Number.NEGATIVE_INFINITY } = queue.record ?? {};
    if (!limit) return undefined;
    const tally = this.tallies.get(queue);
    let asked = tally?.limit === limit ? tally.atMost : askedIn(queue, job);
    let reason: string | undefined;
    if (job.tasks.size === 0 && job.submittedAtMs >= quotaSinceMs && quotaProblem(limit, asked, job.spec)) {
      asked = askedIn(queue, job);
      reason = quotaProblem(limit, asked, job.spec);
    }
    this.tallies.set(queue, { limit, atMost: reason ? asked : withClaim(asked, job.spec.task, job.unfinishedCount) });
    return reason ? [{ type: "cancel", job, reason }] : undefined;
  }
}
