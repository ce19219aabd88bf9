import { type LedgerRecord, ledgerKeys } from "../../../protocol/ledger/records.ts";
import type { Job } from "../../../protocol/spec/job.ts";
import type { Scope } from "../../common/scope.ts";
import type { UnreadableEntry } from "../../ports.ts";

export interface InboxListener {
  hasJob(id: string): boolean;
  hasJournalRows(id: string): boolean;
  /** `hasUnreadRows`: its rows in the journal were passed over, as the job could not be read then. */
  submitted(job: Job, hasUnreadRows: boolean): void;
  /** The request is in `pendingCancels`. */
  cancelRequested(id: string): void;
  caughtUp(): void;
}

/** Reads what clients write to the ledger for one queue: jobs, and requests to cancel them. */
export class Inbox {
  /** Why each of these jobs cannot be read. They are neither run nor stopped. */
  readonly unreadableJobs = new Map<string, string>();
  /** Those of them that have rows in the journal, which a compaction would lose. */
  readonly jobsWithUnreadRows = new Set<string>();
  /** When each cancellation was read whose job has not been taken up, and may never be. */
  readonly pendingCancels = new Map<string, number>();

  constructor(
    private readonly scope: Scope,
    private readonly queue: string,
    private readonly listener: InboxListener,
  ) {}

  watch(): void {
    this.scope.ledger.watch(ledgerKeys.inbox(this.queue), {
      entry: ({ record }) => this.take(record),
      unreadable: (entry) => this.setAside(entry),
      caughtUp: () => this.listener.caughtUp(),
    });
  }

  private take(record: LedgerRecord): void {
    if (record.kind === "job" && !this.listener.hasJob(record.job.id)) {
      this.unreadableJobs.delete(record.job.id);
      this.listener.submitted(record.job, this.jobsWithUnreadRows.delete(record.job.id));
    } else if (record.kind === "cancel") {
      this.unreadableJobs.delete(record.job);
      this.jobsWithUnreadRows.delete(record.job);
      this.pendingCancels.set(record.job, this.scope.clock.nowMs());
      this.listener.cancelRequested(record.job);
    }
  }

  /** Clients write the inbox, so one bad record must not stop the whole queue. */
  private setAside({ key: [, , kind, id = ""], problem }: UnreadableEntry): void {
    const what = kind === "cancel" ? "the request to cancel job" : "job";
    this.scope.log.error(`cannot read ${what} ${id} of queue ${this.queue}, and leaves it as it is: ${problem}`);
    if (kind !== "job" || this.listener.hasJob(id)) return;
    this.unreadableJobs.set(id, problem);
    if (this.listener.hasJournalRows(id)) this.jobsWithUnreadRows.add(id);
  }
}
