import { type StayReport, stayKey } from "../../../protocol/stay.ts";
import type { Orphan } from "../../../protocol/wire/messages/client.ts";
import type { Log } from "../../ports.ts";

/** The way to the cell that a report came from. */
export interface ReportSource {
  stop(report: StayReport): void;
  confirm(report: StayReport): void;
}

/**
 * Stays of jobs that the queue does not know, as after the loss of the ledger. They run on, and their nodes keep their
 * results, until a backup brings the job back or someone cancels it.
 */
export class Orphans {
  private readonly byJob = new Map<string, Map<string, { report: StayReport; source: ReportSource }>>();

  constructor(
    private readonly queue: string,
    private readonly log: Log,
    /** Whether the job is known to be over: erased by retention, or cancelled. */
    private readonly isOver: (job: string) => boolean,
  ) {}

  has(job: string): boolean {
    return this.byJob.has(job);
  }

  list(): Orphan[] {
    return Array.from(this.byJob, ([job, stays]) => {
      const running = [...stays.values()].filter(({ report }) => report.phase === "running").length;
      return { job, running, ended: stays.size - running };
    });
  }

  hear(report: StayReport, source: ReportSource): void {
    const { job } = report.stay;
    if (this.isOver(job)) {
      if (report.phase === "running") source.stop(report);
      if (report.phase === "ended") source.confirm(report);
      return;
    }
    const stays = this.byJob.get(job) ?? new Map();
    if (report.phase === "running" || report.phase === "ended") stays.set(stayKey(report.stay), { report, source });
    else stays.delete(stayKey(report.stay));
    if (stays.size > 0 && !this.byJob.has(job)) {
      const advice = `restore a backup with "haggle restore", or stop them with "haggle cancel ${job}"`;
      this.log.warn({ queue: this.queue, job }, `the ledger does not know a job whose tasks are spared: ${advice}`);
    }
    if (stays.size > 0) this.byJob.set(job, stays);
    else this.byJob.delete(job);
  }

  /** For a job that is now over. */
  giveUp(job: string): void {
    const stays = this.byJob.get(job);
    this.byJob.delete(job);
    for (const { report, source } of stays?.values() ?? []) this.hear(report, source);
  }
}
