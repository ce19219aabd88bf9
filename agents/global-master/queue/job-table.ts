import { type JobRecord, openStaysOf, type TaskRecord } from "../../../protocol/ledger/records.ts";
import { add, NO_RESOURCES, type Resources, subtract, times } from "../../../protocol/resources.ts";
import type { Journal } from "./journal.ts";
import type { QueuedJob, Task } from "./queued-job.ts";
import { mayStillRun } from "./task-history.ts";

/** A queue's jobs and tasks, and the sums over them. Every change goes to the journal. */
export class JobTable {
  /** Oldest first. */
  readonly jobs = new Map<string, QueuedJob>();
  /** Tasks with an open stay. */
  readonly active = new Set<Task>();
  /** The requests of its open stays. */
  use: Resources = NO_RESOURCES;
  startCount = 0;
  private readonly useByCell = new Map<string, Resources>();

  constructor(private readonly journal: Journal) {}

  useIn(cell: string): Resources {
    return this.useByCell.get(cell) ?? NO_RESOURCES;
  }

  /** With what the journal already holds of its tasks. */
  add(job: QueuedJob, stored: Iterable<TaskRecord>): void {
    for (const record of stored) {
      const task = job.add(record.index);
      this.account(task, record);
      job.markStored(task, record);
    }
    this.jobs.set(job.id, job);
    this.journal.tombstones.delete(job.id);
  }

  /** For a job that has gone from the inbox. */
  forget(job: QueuedJob): void {
    this.jobs.delete(job.id);
    if ([...job.tasks.values()].some(({ record }) => mayStillRun(record))) this.journal.keepTombstone(job.id);
    this.changeJob(job, { erased: true });
  }

  changeJob(job: QueuedJob, change: Partial<JobRecord>): void {
    job.record = { ...job.record, ...change };
    this.journal.save(job);
  }

  /** `then` runs once the ledger has the change. */
  changeTask(task: Task, record: TaskRecord, then?: () => void): void {
    this.account(task, record);
    this.journal.save(task, then);
  }

  /** As `changeTask`, for news that may take a moment to reach the ledger. */
  changeTaskLazily(task: Task, record: TaskRecord): void {
    this.account(task, record);
    this.journal.saveLazily(task);
  }

  /** Gives the job's tasks a new request. */
  resize(job: QueuedJob, resources: Resources): void {
    const growth = subtract(resources, job.spec.task.resources);
    for (const { cell } of [...this.active].flatMap((task) => (task.job === job ? openStaysOf(task.record) : []))) {
      this.useByCell.set(cell, add(this.useIn(cell), growth));
      this.use = add(this.use, growth);
    }
    job.spec = { ...job.spec, task: { ...job.spec.task, resources } };
  }

  private account(task: Task, record: TaskRecord): void {
    const [before, after] = [openStaysOf(task.record), openStaysOf(record)];
    task.job.change(task, record);
    if (before.length === after.length && before.every(({ cell }, index) => cell === after[index]?.cell)) return;
    const { resources } = task.job.spec.task;
    for (const { cell } of before) this.useByCell.set(cell, subtract(this.useIn(cell), resources));
    for (const { cell } of after) this.useByCell.set(cell, add(this.useIn(cell), resources));
    this.use = add(this.use, times(resources, after.length - before.length));
    if (after.length > 0) this.active.add(task);
    else this.active.delete(task);
  }
}
