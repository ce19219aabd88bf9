import { ClusterError } from "../protocol/errors.ts";
import type { JobRef } from "../protocol/spec/job.ts";
import type { Unaccounted } from "../protocol/wire/messages/client.ts";
import { counted, quoted } from "./text.ts";

/** A job that its queue can neither run nor describe. It can still be cancelled. */
export interface UnaccountedJob extends JobRef {
  /** What is wrong and what to do, in a sentence. */
  readonly text: string;
}

export class UnaccountedJobError extends ClusterError {
  constructor(readonly job: UnaccountedJob) {
    super(job.text);
  }
}

export function unaccountedJobsOf(queue: string, { orphans = [], unreadable = [] }: Unaccounted): UnaccountedJob[] {
  const jobs = new Map<string, string>();
  for (const { job, running, ended } of orphans) {
    const tasks = `nodes have ${counted(running, "running task")} and ${counted(ended, "result")} of it`;
    const advice = `"haggle restore" brings it back from a backup, and "haggle cancel ${job}" gives it up`;
    jobs.set(job, `the ledger does not know job ${job}, but ${tasks}; ${advice}`);
  }
  for (const { job, problem } of unreadable) {
    const advice = `upgrade the global masters, or give it up with "haggle cancel ${job}"`;
    jobs.set(job, `job ${quoted(job)} cannot be read, so it is neither run nor stopped (${problem}); ${advice}`);
  }
  return Array.from(jobs, ([id, text]) => ({ id, queue, text }));
}
