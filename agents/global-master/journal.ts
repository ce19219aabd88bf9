import { type JobRecord, type JournalRecord, ledgerKeys, type TaskRecord } from "../../protocol/records.ts";
import { bytesOfTask, PAGE_BYTES, ROW_BYTES } from "../common/pages.ts";
import type { Scope } from "../common/scope.ts";
import type { QueuedJob, Task } from "./queued-job.ts";

export type Row = Task | QueuedJob;

export interface JournalListener {
  taskStored(task: Task, record: TaskRecord): void;
  jobStored(job: QueuedJob, record: JobRecord): void;
  /** Another master has claimed the queue. */
  fenced(): void;
}

/** The newest rows of one job, as read from the journal. */
export interface StoredJob {
  record: JobRecord | undefined;
  readonly tasks: Map<number, TaskRecord>;
}

const IN_PASSING_MS = 20;
const RETRY_MS = 250;
const REFUSED_RETRY_MS = 2_000;

/**
 * One queue's journal: batches of whole rows, each written only if the one before it is the newest. So a claim,
 * which is written unconditionally, stops the earlier owner from recording or launching anything more.
 */
export class Journal {
  /** The revision of the claim. */
  term = 0;
  /** Rows in the ledger, counting those that later ones replace. */
  rowCount = 0;
  private revision = 0;
  private readonly unsaved = new Map<Row, (() => void)[] | undefined>();
  private isWriting = false;
  private compaction: { readonly rows: Iterator<Row>; readonly keepFrom: number; readonly erased: number } | undefined;
  private isWanted = false;
  private readonly writeNow: () => void;
  private readonly writeLater: () => void;

  constructor(
    private readonly scope: Scope,
    private readonly queue: string,
    private readonly listener: JournalListener,
  ) {
    this.writeNow = scope.batched(() => this.writeNext());
    this.writeLater = scope.batched(() => this.writeSoon(), IN_PASSING_MS);
  }

  claim(done: () => void): void {
    this.scope.ledger.write(this.newBatch(), undefined, (result) => {
      if (result.status !== "written") {
        this.scope.clock.after(RETRY_MS, () => this.claim(done));
        return;
      }
      this.term = result.revision;
      this.revision = result.revision;
      done();
    });
  }

  /** Reads everything up to the claim. */
  read(done: (jobs: Map<string, StoredJob>) => void): void {
    const jobs = new Map<string, StoredJob>();
    const jobOf = (id: string): StoredJob => {
      const job = jobs.get(id) ?? { record: undefined, tasks: new Map() };
      jobs.set(id, job);
      return job;
    };
    const cancel = this.scope.ledger.watch(ledgerKeys.journal(this.queue), {
      entry: ({ revision, record }) => {
        if (record.kind !== "journal") return;
        for (const job of record.jobs) {
          if (job.erased) jobs.delete(job.id);
          else jobOf(job.id).record = job;
        }
        for (const task of record.tasks) jobOf(task.job).tasks.set(task.index, task);
        this.rowCount += record.jobs.length + record.tasks.length;
        if (revision < this.term) return;
        cancel();
        if (revision === this.term) done(jobs);
        else this.listener.fenced();
      },
      caughtUp: () => {},
    });
  }

  /** `then` runs once the ledger has the row as it is now, or newer. Rows are stored in the order of their saving. */
  save(row: Row, then?: () => void): void {
    const earlier = this.unsaved.get(row);
    // A job's ending must not be stored before the tasks that it sums up.
    if ("tasks" in row) this.unsaved.delete(row);
    this.unsaved.set(row, then ? [...(earlier ?? []), then] : earlier);
    this.writeSoon();
  }

  /** For a change that nothing waits for. It goes with the next write, so that it never holds up a launch. */
  saveInPassing(task: Task): void {
    if (!this.unsaved.has(task)) this.unsaved.set(task, undefined);
    this.writeLater();
  }

  /** Writes the live rows again, in what room batches have left, and then erases all that came before. */
  compact(rows: Iterable<Row>): void {
    this.compaction ??= { rows: rows[Symbol.iterator](), keepFrom: this.revision, erased: this.rowCount };
    this.writeSoon();
  }

  private writeSoon(): void {
    this.isWanted = true;
    this.writeNow();
  }

  private newBatch(): JournalRecord {
    return { kind: "journal", queue: this.queue, writeId: this.scope.random.uuid(), jobs: [], tasks: [] };
  }

  private writeNext(): void {
    if (this.isWriting || (this.unsaved.size === 0 && !this.compaction)) return;
    const batch = this.newBatch();
    const marks: (() => void)[] = [];
    const followUps: (() => void)[] = [];
    let bytes = 0;
    const include = (row: Row): void => {
      if ("tasks" in row) {
        const { record } = row;
        batch.jobs.push(record);
        marks.push(() => this.listener.jobStored(row, record));
        bytes += ROW_BYTES + (record.awaited?.join().length ?? 0);
      } else {
        const { record } = row;
        batch.tasks.push(record);
        marks.push(() => this.listener.taskStored(row, record));
        bytes += bytesOfTask(record);
      }
    };
    for (const [row, thens] of this.unsaved) {
      if (bytes >= PAGE_BYTES) break;
      include(row);
      if (thens) followUps.push(...thens);
      this.unsaved.delete(row);
    }
    while (this.compaction && bytes < PAGE_BYTES) {
      const { rows, keepFrom, erased } = this.compaction;
      const next = rows.next();
      if (!next.done) {
        include(next.value);
        continue;
      }
      this.compaction = undefined;
      this.rowCount -= erased;
      followUps.push(() => this.scope.ledger.erase(ledgerKeys.journal(this.queue), keepFrom + 1, () => {}));
    }
    this.isWriting = true;
    this.isWanted = this.unsaved.size > 0 || this.compaction !== undefined;
    this.write(batch, () => {
      this.isWriting = false;
      this.rowCount += marks.length;
      for (const action of [...marks, ...followUps]) action();
      if (this.isWanted) this.writeNow();
    });
  }

  private write(batch: JournalRecord, done: () => void): void {
    this.scope.ledger.write(batch, this.revision, (result) => {
      if (result.status === "unknown" || result.status === "refused") {
        if (result.status === "refused")
          this.scope.log.warn(`queue ${this.queue} waits for the ledger: ${result.detail}`);
        this.scope.clock.after(result.status === "refused" ? REFUSED_RETRY_MS : RETRY_MS, () =>
          this.write(batch, done),
        );
        return;
      }
      const current = result.status === "written" ? { revision: result.revision, record: batch } : result.current;
      if (current?.record.kind === "journal" && current.record.writeId === batch.writeId) {
        this.revision = current.revision;
        done();
      } else {
        this.listener.fenced();
      }
    });
  }
}
