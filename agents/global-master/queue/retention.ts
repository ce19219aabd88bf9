import { ledgerKeys } from "../../../protocol/ledger/records.ts";
import type { Scope } from "../../common/scope.ts";
import type { Inbox } from "./inbox.ts";
import type { JobTable } from "./job-table.ts";
import type { Journal, JournalRow } from "./journal.ts";
import type { QueuedJob } from "./queued-job.ts";

const CHECK_MS = 60_000;
const SWEEPS_PER_RETENTION = 8;
/** A journal is rewritten once it holds this many times its live rows, and enough to be worth it. */
const MAX_ROWS_PER_LIVE_ROW = 4;
const MIN_SURPLUS_ROWS = 1_000;

function* rowsOf({ jobs }: JobTable): Iterable<JournalRow> {
  for (const job of [...jobs.values()]) {
    yield* job.tasks.values();
    yield job;
  }
}

/** Removes jobs that ended more than `retention` ago, and keeps the journal in proportion to what is left. */
export function enforceRetention(
  scope: Scope,
  name: string,
  retentionMs: number,
  { table, journal, inbox }: { table: JobTable; journal: Journal; inbox: Inbox },
): void {
  const { jobs } = table;
  const sweepMs = retentionMs / SWEEPS_PER_RETENTION;
  let sweptAtMs = Number.NEGATIVE_INFINITY;
  let maxRows = 0;
  // A sweep walks every job, so it waits until it is due or the journal has grown.
  const sweepLater = (): void => {
    const isDue = (): boolean => scope.clock.nowMs() - sweptAtMs >= sweepMs || journal.rowCount > maxRows;
    scope.clock.after(Math.min(CHECK_MS, sweepMs), () => (isDue() ? sweep() : sweepLater()));
  };

  const retire = (expired: QueuedJob[]): void => {
    const job = expired.pop();
    if (!job) {
      let liveRows = 0;
      for (const { tasks } of jobs.values()) liveRows += 1 + tasks.size;
      maxRows = MAX_ROWS_PER_LIVE_ROW * liveRows + MIN_SURPLUS_ROWS;
      if (journal.rowCount > maxRows && inbox.jobsWithUnreadRows.size === 0) journal.compact(rowsOf(table));
      sweepLater();
      return;
    }
    // The job goes from the inbox before its rows can go from the journal, or it would run again.
    const eraseJob = (): void =>
      scope.ledger.erase(ledgerKeys.job(name, job.id), undefined, (isErased) => {
        if (isErased) table.forget(job);
        retire(isErased ? expired : []);
      });
    scope.ledger.erase(ledgerKeys.cancel(name, job.id), undefined, (isErased) => (isErased ? eraseJob() : retire([])));
  };

  /** An orphan, or a job that cannot be read, which a user has given up. The job goes first, or it could yet run. */
  const eraseGivenUp = (id: string): void => {
    const eraseCancel = (): void =>
      scope.ledger.erase(ledgerKeys.cancel(name, id), undefined, (isErased) => {
        if (isErased) inbox.pendingCancels.delete(id);
      });
    scope.ledger.erase(ledgerKeys.job(name, id), undefined, (isErased) => isErased && eraseCancel());
  };

  const sweep = (): void => {
    sweptAtMs = scope.clock.nowMs();
    for (const [id, readAtMs] of inbox.pendingCancels) if (sweptAtMs - readAtMs > retentionMs) eraseGivenUp(id);
    const oldestMs = scope.clock.wallMs() - retentionMs;
    const expired: QueuedJob[] = [];
    for (const job of jobs.values()) if (job.stored.end && job.stored.end.atMs < oldestMs) expired.push(job);
    retire(expired);
  };
  sweepLater();
}
