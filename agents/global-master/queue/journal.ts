import {
  type JobRecord,
  type JournalRecord,
  ledgerKeys,
  RESTORED_WRITE_ID,
  type TaskRecord,
} from "../../../protocol/ledger/records.ts";
import { bytesOfTask, PAGE_BYTES, ROW_BYTES } from "../../common/pages.ts";
import type { Scope } from "../../common/scope.ts";
import { QueuedJob, type Task } from "./queued-job.ts";
import { mayStillRun } from "./task-history.ts";

export type JournalRow = Task | QueuedJob;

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

export type ReadOutcome =
  /** `isJustRestored`: no master has launched a task since a backup was restored. */
  | { readonly status: "read"; readonly jobs: Map<string, StoredJob>; readonly isJustRestored: boolean }
  | { readonly status: "restoring" }
  | { readonly status: "unreadable"; readonly revision: number; readonly problem: string };

const MAX_TOMBSTONES = 500;

/** News that nothing waits for is written within this share of a heartbeat. */
const LAZY_WRITE_SHARE = 0.01;
const RETRY_MS = 250;
const REFUSED_RETRY_MS = 2_000;

function isJob(row: JournalRow): row is QueuedJob {
  return row instanceof QueuedJob;
}

function isTask(row: JournalRow): row is Task {
  return !isJob(row);
}

function bytesOf(row: JournalRow): number {
  return isJob(row) ? ROW_BYTES + (row.record.awaited?.join().length ?? 0) : bytesOfTask(row.record);
}

function requirementsOf(rows: readonly JournalRow[]): string[] | undefined {
  let all: Set<string> | undefined;
  for (const row of rows) {
    const { requires } = (isJob(row) ? row : row.job).spec.task;
    if (requires) all = new Set([...(all ?? []), ...requires]);
  }
  return all && [...all];
}

function hasLaunch({ tasks }: JournalRecord): boolean {
  return tasks.some(({ stays }) => stays.some(({ phase, move }) => phase === "placing" && move === 0));
}

function inTurn(first: () => void, second: () => void): () => void {
  return () => {
    first();
    second();
  };
}

/**
 * One queue's journal: batches of whole rows, each written only if the one before it is the newest. So a claim,
 * which is written unconditionally, stops the earlier owner from recording or launching anything more.
 */
export class Journal {
  /** The revision of the claim. */
  term = 0;
  /** Rows in the ledger, counting those that later ones replace. */
  rowCount = 0;
  wasRestored = false;
  /** Erased jobs of which a node that was cut off may still run a task. Such a task is no orphan, and is stopped. */
  readonly tombstones = new Set<string>();
  private revision = 0;
  private unsaved = new Map<JournalRow, (() => void) | undefined>();
  private isWriting = false;
  private compaction:
    | { readonly rows: Iterator<JournalRow>; readonly keepFrom: number; readonly erased: number }
    | undefined;
  private isWanted = false;
  private readonly writerId: string;
  private batchCount = 0;
  private readonly writeNow: () => void;
  private readonly writeLater: () => void;

  constructor(
    private readonly scope: Scope,
    private readonly queue: string,
    heartbeatMs: number,
    private readonly listener: JournalListener,
  ) {
    this.writerId = `${scope.random.uuid()}/`;
    this.writeNow = scope.batched(() => this.writeNext());
    this.writeLater = scope.batched(() => this.writeSoon(), LAZY_WRITE_SHARE * heartbeatMs);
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

  /** Reads to the end, which must be the claim: a restore may have finished since, and erased its mark. */
  read(done: (outcome: ReadOutcome) => void): void {
    const jobs = new Map<string, StoredJob>();
    const jobOf = (id: string): StoredJob => {
      const job = jobs.get(id) ?? { record: undefined, tasks: new Map() };
      jobs.set(id, job);
      return job;
    };
    let isJustRestored = false;
    let lastRevision = 0;
    const finish = (outcome: ReadOutcome): void => {
      cancel();
      done(outcome);
    };
    const cancel = this.scope.ledger.watch(ledgerKeys.journal(this.queue), {
      entry: ({ revision, record }) => {
        if (record.kind !== "journal") return;
        if (record.isRestoring) {
          finish({ status: "restoring" });
          return;
        }
        for (const job of record.jobs) {
          if (!job.erased) jobOf(job.id).record = job;
          else {
            const erased = jobs.get(job.id);
            jobs.delete(job.id);
            // With no rows before it, it is a tombstone that a compaction has kept.
            if (!erased || [...erased.tasks.values()].some(mayStillRun)) this.keepTombstone(job.id);
          }
        }
        for (const task of record.tasks) jobOf(task.job).tasks.set(task.index, task);
        this.rowCount += record.jobs.length + record.tasks.length;
        isJustRestored = record.writeId.startsWith(RESTORED_WRITE_ID) || (isJustRestored && !hasLaunch(record));
        this.wasRestored ||= isJustRestored;
        lastRevision = revision;
      },
      unreadable: ({ revision, problem }) => finish({ status: "unreadable", revision, problem }),
      caughtUp: () => {
        cancel();
        if (lastRevision === this.term) done({ status: "read", jobs, isJustRestored });
        else this.listener.fenced();
      },
    });
  }

  keepTombstone(job: string): void {
    const [oldest = ""] = this.tombstones.add(job);
    if (this.tombstones.size > MAX_TOMBSTONES) this.tombstones.delete(oldest);
  }

  /** `then` runs once the ledger has the row as it is now, or newer. Rows are stored in the order of their saving. */
  save(row: JournalRow, then?: () => void): void {
    const earlier = this.unsaved.get(row);
    // A job's ending must not be stored before the tasks that it sums up.
    if (isJob(row)) this.unsaved.delete(row);
    this.unsaved.set(row, earlier && then ? inTurn(earlier, then) : (earlier ?? then));
    this.writeSoon();
  }

  /** For a change that nothing waits for. It goes with the next write, so that it never holds up a launch. */
  saveLazily(task: Task): void {
    if (!this.unsaved.has(task)) this.unsaved.set(task, undefined);
    this.writeLater();
  }

  /** Writes the live rows again, in what room batches have left, and then erases all that came before. */
  compact(rows: Iterable<JournalRow>): void {
    this.compaction ??= { rows: rows[Symbol.iterator](), keepFrom: this.revision, erased: this.rowCount };
    this.writeSoon();
  }

  private writeSoon(): void {
    this.isWanted = true;
    this.writeNow();
  }

  private newBatch(jobs: JobRecord[] = [], tasks: TaskRecord[] = []): JournalRecord {
    const writeId = this.writerId + ++this.batchCount;
    return { kind: "journal", queue: this.queue, writeId, jobs, tasks };
  }

  private writeNext(): void {
    if (this.isWriting || (this.unsaved.size === 0 && !this.compaction)) return;
    const rows: JournalRow[] = [];
    const followUps: (() => void)[] = [];
    let tombstones: JobRecord[] = [];
    let bytes = 0;
    const { unsaved } = this;
    // A new map is cheaper than emptying the old one.
    this.unsaved = new Map();
    unsaved.forEach((then, row) => {
      if (bytes >= PAGE_BYTES) {
        this.unsaved.set(row, then);
        return;
      }
      rows.push(row);
      bytes += bytesOf(row);
      if (then) followUps.push(then);
    });
    while (this.compaction && bytes < PAGE_BYTES) {
      const { rows: live, keepFrom, erased } = this.compaction;
      const next = live.next();
      if (!next.done) {
        rows.push(next.value);
        bytes += bytesOf(next.value);
        continue;
      }
      this.compaction = undefined;
      this.rowCount -= erased;
      tombstones = Array.from(this.tombstones, (id) => ({ id, released: true, erased: true }));
      followUps.push(() => this.scope.ledger.erase(ledgerKeys.journal(this.queue), keepFrom + 1, () => {}));
    }
    this.isWanted = this.unsaved.size > 0 || this.compaction !== undefined;
    this.store(rows, tombstones, followUps);
  }

  private store(
    rows: readonly JournalRow[],
    tombstones: readonly JobRecord[],
    followUps: readonly (() => void)[],
  ): void {
    const jobs = rows.filter(isJob);
    const tasks = jobs.length > 0 ? rows.filter(isTask) : (rows as readonly Task[]);
    const batch = this.newBatch(
      jobs.map(({ record }) => record).concat(tombstones),
      tasks.map(({ record }) => record),
    );
    const requires = requirementsOf(rows);
    if (requires) batch.requires = requires;
    this.isWriting = true;
    this.write(batch, () => {
      this.isWriting = false;
      this.rowCount += rows.length;
      tasks.forEach((task, place) => void this.listener.taskStored(task, batch.tasks[place] as TaskRecord));
      jobs.forEach((job, place) => void this.listener.jobStored(job, batch.jobs[place] as JobRecord));
      for (const action of followUps) action();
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
