import { quotaProblem } from "../../policy/quota.ts";
import type { Priority } from "../../protocol/job.ts";
import type { Quota } from "../../protocol/records.ts";
import { add, NO_RESOURCES, type Resources, times } from "../../protocol/resources.ts";
import type { OwnedQueue } from "../global-master/owned-queue.ts";
import type { QueuedJob } from "../global-master/queued-job.ts";
import type { MasterFeature } from "./seam.ts";

/** The queue's quota if it has one, and what its unfinished jobs ask for: all of them, or those `before` one. */
export function quotaStandingOf(queue: OwnedQueue, before?: QueuedJob): { limit: Quota; asked: Quota } | undefined {
  const limit = queue.master.directory.queues.get(queue.name)?.quota;
  if (!limit) return undefined;
  const asked: Partial<Record<Priority, Resources>> = {};
  for (const job of queue.jobs.values()) {
    if (job === before) break;
    if (job.isCancelled || job.unfinishedCount === 0) continue;
    const { priority, resources } = job.spec.task;
    asked[priority] = add(asked[priority] ?? NO_RESOURCES, times(resources, job.unfinishedCount));
  }
  return { limit, asked };
}

/** A client refuses a job that is over quota. This catches those that two clients submit at once. */
export class Quotas implements MasterFeature {
  takenUp(queue: OwnedQueue, job: QueuedJob): void {
    const standing = job.tasks.size === 0 ? quotaStandingOf(queue, job) : undefined;
    const problem = standing && quotaProblem(standing.limit, standing.asked, job.spec);
    if (problem) queue.cancel(job, `refused: ${problem}`);
  }
}
