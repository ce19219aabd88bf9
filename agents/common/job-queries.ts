import { withClaim } from "../../policy/quota.ts";
import type { Quota } from "../../protocol/ledger/records.ts";
import type { JobView, QueueView, QuotaStanding } from "../plugins/api/global-master.ts";

// What several of the global master's plugins need to know of a queue's jobs.

/** The service that the job takes over from. If that one was undone meanwhile, the one that it was to replace. */
export function predecessorOf(job: JobView): JobView | undefined {
  const { replaces } = job.spec;
  if (replaces === undefined) return undefined;
  const { jobs } = job.queue;
  const old =
    jobs.get(replaces) ??
    [...jobs.values()].findLast(({ spec, serial }) => serial < job.serial && spec.name === replaces);
  if (!old || old.serial >= job.serial || old.spec.task.type !== "service") return undefined;
  return old.isCancelled ? predecessorOf(old) : old;
}

/** The job, and any that take part in an update with it. */
export function versionsOf(job: JobView): readonly JobView[] {
  return job.allowance?.versions ?? [job];
}

/** What the queue's unfinished jobs ask for: all of them, or those `before` one. An update counts as its last version. */
export function askedIn(queue: QueueView, before?: JobView): Quota {
  const charged = new Set<JobView>();
  for (const job of queue.jobs.values()) {
    if (job.isCancelled || job.unfinishedCount === 0) continue;
    const old = predecessorOf(job);
    if (old) charged.delete(old);
    if (job === before) break;
    charged.add(job);
  }
  return [...charged].reduce<Quota>((asked, job) => withClaim(asked, job.spec.task, job.unfinishedCount), {});
}

export function quotaStandingOf(queue: QueueView): QuotaStanding | undefined {
  const limit = queue.record?.quota;
  return limit && { limit, asked: askedIn(queue) };
}
