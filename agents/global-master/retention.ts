import { ledgerKeys } from "../../protocol/records.ts";
import type { Row } from "./journal.ts";
import type { OwnedQueue } from "./owned-queue.ts";
import type { QueuedJob } from "./queued-job.ts";

const MOST_SWEEP_MS = 60_000;
/** A journal is rewritten once it holds this many times its live rows, and enough to be worth it. */
const MOST_ROWS_PER_LIVE_ROW = 4;
const LEAST_SURPLUS_ROWS = 1_000;

function* rowsOf(queue: OwnedQueue): Iterable<Row> {
  for (const job of [...queue.jobs.values()]) {
    yield* job.tasks.values();
    yield job;
  }
}

/** Removes jobs that ended more than `retention` ago, and keeps the journal in proportion to what is left. */
export function keepTidy(queue: OwnedQueue): void {
  const { scope, name, jobs, journal } = queue;
  const { retentionMs } = queue.master.settings.timing;
  const sweepLater = (): void => void scope.clock.after(Math.min(MOST_SWEEP_MS, retentionMs / 2), sweep);

  const retire = (expired: QueuedJob[]): void => {
    const job = expired.pop();
    if (!job) {
      let liveRows = 0;
      for (const { tasks } of jobs.values()) liveRows += 1 + tasks.size;
      if (journal.rowCount > MOST_ROWS_PER_LIVE_ROW * liveRows + LEAST_SURPLUS_ROWS) journal.compact(rowsOf(queue));
      sweepLater();
      return;
    }
    // The job goes from the inbox before its rows can go from the journal, or it would run again.
    const eraseJob = (): void =>
      scope.ledger.erase(ledgerKeys.job(name, job.id), undefined, (isErased) => {
        if (isErased) jobs.delete(job.id);
        retire(isErased ? expired : []);
      });
    scope.ledger.erase(ledgerKeys.cancel(name, job.id), undefined, (isErased) => (isErased ? eraseJob() : retire([])));
  };

  const sweep = (): void => {
    const oldestMs = scope.clock.wallMs() - retentionMs;
    const expired: QueuedJob[] = [];
    for (const job of jobs.values()) if (job.stored.end && job.stored.end.atMs < oldestMs) expired.push(job);
    retire(expired);
  };
  sweepLater();
}
