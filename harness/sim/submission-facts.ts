import type { ServiceMatch, SubmissionFacts } from "../../client/submit-checks.ts";
import { withClaim } from "../../policy/quota.ts";
import type { Quota } from "../../protocol/ledger/records.ts";
import type { JobDraft } from "../../protocol/spec/job-file.ts";
import type { QueueSettings } from "../../protocol/spec/settings.ts";
import type { Facts } from "../facts/facts.ts";
import type { JobFacts } from "../facts/types.ts";

interface QueueState {
  readonly quota: Quota | undefined;
  /** Its jobs that have neither ended nor been cancelled, oldest first, with their tasks as the ledger has them. */
  readonly open: Map<JobFacts, { pending: number; running: number }>;
  waitingTasks: number;
}

/** What a client would learn by asking the masters. It keeps running sums, so that a submission visits no other job. */
export class SubmissionFactsReader {
  private readonly queues = new Map<string, QueueState>();

  constructor(
    private readonly facts: Facts,
    queues: readonly QueueSettings[],
  ) {
    for (const { name, quota } of queues) this.queues.set(name, { quota, open: new Map(), waitingTasks: 0 });
    facts.on("submitted", (job) => {
      const queue = this.queueOf(job);
      if (!queue) return;
      queue.open.set(job, { pending: job.spec.count, running: 0 });
      queue.waitingTasks += job.spec.count;
    });
    facts.on("recordingTask", ({ job, record }, { state }) => {
      const before = record?.state ?? "pending";
      const queue = before === state ? undefined : this.queueOf(job);
      const tasks = queue?.open.get(job);
      if (!queue || !tasks) return;
      const morePending = Number(state === "pending") - Number(before === "pending");
      queue.waitingTasks += morePending;
      tasks.pending += morePending;
      tasks.running += Number(state === "running") - Number(before === "running");
    });
    facts.on("recordingJob", (job, { end, cancellation }) => {
      const queue = this.queueOf(job);
      if (!queue || (!end && cancellation === undefined)) return;
      queue.waitingTasks -= queue.open.get(job)?.pending ?? 0;
      queue.open.delete(job);
    });
  }

  /** A scenario's global masters have every capability, so `masters` is left out. */
  read({ spec, after }: JobDraft): SubmissionFacts {
    const queue = this.queues.get(spec.task.queue);
    if (!queue) return { kind: "unknown-queue", knownQueues: [...this.queues.keys()] };
    const replaced = spec.replaces === undefined ? [] : this.jobsNamed(spec.replaces);
    return {
      kind: "new",
      parents: after.map((name) => this.jobsNamed(name)),
      replaced: replaced.filter((job) => job.queue === spec.task.queue),
      waitingTasks: queue.waitingTasks,
      quota: queue.quota && { limit: queue.quota, asked: askedIn(queue) },
    };
  }

  private queueOf({ spec }: JobFacts): QueueState | undefined {
    return this.queues.get(spec.task.queue);
  }

  /** Newest first. */
  private jobsNamed(name: string): ServiceMatch[] {
    const named = [...this.facts.jobs.values()].filter(({ spec }) => spec.name === name);
    return named.reverse().map((job) => {
      const { task } = job.spec;
      const tasks = this.queueOf(job)?.open.get(job) ?? { pending: 0, running: 0 };
      const state = job.end ?? (tasks.running > 0 ? "running" : "pending");
      const cancellation = job.isCancelled ? "cancelled" : undefined;
      return { id: job.id, name, queue: task.queue, type: task.type, state, cancellation, needs: task, tasks };
    });
  }
}

/** Each job counts at the size that it was submitted with, and an update as its last version. */
function askedIn({ open }: QueueState): Quota {
  const replaced = new Set(Array.from(open.keys(), ({ spec }) => spec.replaces));
  let asked: Quota = {};
  for (const [{ id, spec }, { pending, running }] of open) {
    if (!replaced.has(id)) asked = withClaim(asked, spec.task, pending + running);
  }
  return asked;
}
