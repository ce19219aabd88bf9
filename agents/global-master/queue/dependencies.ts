import type { JobRef } from "../../../protocol/spec/job.ts";
import { groups } from "../../../protocol/wire/addresses.ts";
import type { JobSummary } from "../../../protocol/wire/messages/client.ts";
import type { Scope } from "../../common/scope.ts";
import type { QueuedJob } from "./queued-job.ts";

const FIRST_WAIT_MS = 1_000;
const LAST_WAIT_MS = 30_000;

interface DependentQueue {
  readonly isServing: boolean;
  cancel(job: QueuedJob, cancellation: string): void;
  waitFor(job: QueuedJob, awaited: string[]): void;
}

/** Waits for the jobs in each `after`. It asks their queues as a client would, wherever those are served. */
export class Dependencies {
  private readonly children = new Map<string, Map<QueuedJob, DependentQueue>>();
  private readonly awaited = new WeakMap<QueuedJob, Set<string>>();

  constructor(private readonly scope: Scope) {}

  awaitedBy(job: QueuedJob): string[] {
    return [...(this.awaited.get(job) ?? [])];
  }

  await(queue: DependentQueue, job: QueuedJob): void {
    const parents = job.job.after.filter(({ id }) => job.record.awaited?.includes(id) ?? true);
    this.awaited.set(job, new Set(parents.map(({ id }) => id)));
    for (const parent of parents) {
      const siblings = this.children.get(parent.id);
      this.children.set(parent.id, (siblings ?? new Map()).set(job, queue));
      if (!siblings) this.ask(parent, FIRST_WAIT_MS);
    }
  }

  hear({ id, name, state, endedAtMs }: JobSummary): void {
    if (endedAtMs === undefined) return;
    for (const [job, queue] of this.children.get(id) ?? []) {
      const awaited = this.awaited.get(job);
      if (!queue.isServing || !awaited?.delete(id)) continue;
      const fate = state === "failed" ? "failed" : "was cancelled";
      if (state !== "succeeded") queue.cancel(job, `it was to run after job ${name ?? id}, which ${fate}`);
      else if (!job.isCancelled) queue.waitFor(job, [...awaited]);
    }
    this.children.delete(id);
  }

  private ask(parent: JobRef, withinMs: number): void {
    const { id, queue } = parent;
    const children = [...(this.children.get(id) ?? [])];
    if (!children.some(([job, owner]) => owner.isServing && !job.isCancelled)) {
      this.children.delete(id);
      return;
    }
    this.scope.post(groups.queue(queue), { type: "JobQuery", queue, job: id, want: { kind: "end", withinMs } }, id);
    this.scope.clock.after(withinMs, () => this.ask(parent, Math.min(LAST_WAIT_MS, 2 * withinMs)));
  }
}
