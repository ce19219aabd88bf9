import type { JobView, MasterContext, MasterPlugin } from "../api/global-master.ts";

/** Tells a job's user what it has lost to other work, and what is being taken from other work for it. */
export class PreemptionNotes implements MasterPlugin {
  constructor(private readonly context: MasterContext) {}

  noteOn(job: JobView): string | undefined {
    const counts = { stopped: 0, suspended: 0, shrunk: 0 };
    for (const { record } of job.tasks.values()) {
      for (const { ending, yieldedToMillis } of record.stays) {
        if (ending?.cause === "preempted") counts.stopped++;
        else if (!ending && yieldedToMillis !== undefined) counts[yieldedToMillis === 0 ? "suspended" : "shrunk"]++;
      }
    }
    const isWaiting = job.startableCount > 0 && job.spec.restartRisk === undefined;
    const [held, ...others] = isWaiting ? this.context.cluster.nodesWhere(({ hold }) => hold?.job === job.id) : [];
    const tasks = (count: number): string => (count === 1 ? "1 task is" : `${count} tasks are`);
    const notes = [
      counts.suspended > 0 && `${tasks(counts.suspended)} suspended while other work runs`,
      counts.shrunk > 0 && `${tasks(counts.shrunk)} shrunk while other work runs`,
      counts.stopped > 0 &&
        `its tasks were stopped by preemption ${counts.stopped === 1 ? "once" : `${counts.stopped} times`}`,
      held &&
        `room is being cleared for it on ${held.view.name}${others.length > 0 ? ` and ${others.length} more` : ""}`,
    ];
    return notes.filter(Boolean).join("; ") || undefined;
  }
}
