import { isFinal, type JobRecord, openStaysOf, type State, type TaskRecord } from "../../../protocol/ledger/records.ts";
import type { Choice } from "../../../protocol/offer.ts";
import { type Job, type JobSpec, rankOfPriority } from "../../../protocol/spec/job.ts";
import type { Allowance, JobView, PlacementRules, QueueView, TaskView } from "../../plugins/api/global-master.ts";

/** A task that has been launched at least once. One that has not is only an index. */
export interface Task extends TaskView {
  readonly job: QueuedJob;
  record: TaskRecord;
  /** What the ledger holds, and so what users are told. */
  stored: TaskRecord | undefined;
  /** The attempt whose launch waits for the journal. */
  unsentAttempt: number | undefined;
  /** A cell has been asked after one of its stays. Its answer may yet come, so no attempt number is used again. */
  wasDoubted: boolean;
  /** Set while a service waits to be restarted. */
  backOffUntilMs: number | undefined;
  wantsCopy: boolean;
  avoid: readonly string[] | undefined;
}

/** A job's tasks and counts. */
export class QueuedJob implements JobView {
  readonly id: string;
  /** As submitted, but for the request of a job that sizes itself. */
  spec: JobSpec;
  readonly submittedAtMs: number;
  readonly priorityRank: number;
  readonly shapeKey: string;
  readonly tasks = new Map<number, Task>();
  /** Tasks that wait for another attempt. They go before those that never ran. */
  readonly requeued = new Set<Task>();
  readonly counts: Record<State, number>;
  readonly storedCounts: Record<State, number>;
  record: JobRecord;
  stored: JobRecord;
  openStayCount = 0;
  startCount = 0;
  refusalCount = 0;
  /** No task from this index on has been launched. */
  launchedBelow = 0;
  /** Set after a refusal that its view could not have foreseen, so that it does not spin. */
  isPaused = false;
  allowance: Allowance | undefined;
  /** How the latest of its tasks to negotiate got its node. It is not stored. */
  choice: Choice | undefined;
  /** Every task below this index has been launched. */
  private firstGap = 0;
  private succeededMs = 0;

  constructor(
    readonly queue: QueueView,
    readonly job: Job,
    readonly serial: number,
    record: JobRecord | undefined,
    readonly placement: PlacementRules,
  ) {
    const { resources, constraints, priority, requires } = job.spec.task;
    this.id = job.id;
    this.spec = job.spec;
    this.submittedAtMs = job.submittedAtMs;
    this.priorityRank = rankOfPriority(priority);
    this.shapeKey = JSON.stringify([priority, constraints, resources.countableMillis, requires]);
    this.record = record ?? { id: job.id, released: job.after.length === 0 };
    this.stored = this.record;
    this.counts = { pending: job.spec.count, running: 0, succeeded: 0, failed: 0, cancelled: 0 };
    this.storedCounts = { ...this.counts };
  }

  get isCancelled(): boolean {
    return this.record.cancellation !== undefined;
  }

  get unfinishedCount(): number {
    return this.counts.pending + this.counts.running;
  }

  /** Tasks that never ran, and may start. */
  get freshCount(): number {
    const { allowance, tasks } = this;
    return allowance ? allowance.indexes.filter((index) => !tasks.has(index)).length : this.spec.count - tasks.size;
  }

  /** Those of `requeued` that may start. */
  get retriable(): ReadonlySet<Task> {
    const { allowance, requeued, tasks } = this;
    if (!allowance) return requeued;
    return new Set(allowance.indexes.flatMap((index) => tasks.get(index) ?? []).filter((task) => requeued.has(task)));
  }

  get startableCount(): number {
    if (!this.record.released || this.isCancelled || this.isPaused) return 0;
    const waiting = this.freshCount + this.retriable.size;
    return this.allowance ? Math.max(0, Math.min(waiting, this.allowance.count - this.openStayCount)) : waiting;
  }

  get meanMs(): number | undefined {
    return this.counts.succeeded > 0 ? this.succeededMs / this.counts.succeeded : undefined;
  }

  get estimateMs(): number | undefined {
    return this.spec.estimateMs ?? this.meanMs;
  }

  /** The job's final state, once nothing of it runs or waits. */
  get verdict(): State | undefined {
    if (this.openStayCount > 0) return undefined;
    if (this.isCancelled) return "cancelled";
    if (this.unfinishedCount > 0) return undefined;
    return this.counts.failed > 0 ? "failed" : "succeeded";
  }

  get nextIndex(): number {
    const [requeued] = this.retriable;
    return requeued?.record.index ?? this.freshIndex;
  }

  private get freshIndex(): number {
    while (this.tasks.has(this.firstGap)) this.firstGap++;
    return this.allowance?.indexes.find((index) => !this.tasks.has(index)) ?? this.firstGap;
  }

  /** Call it only for a task that is then launched. */
  takeNext(): Task {
    const [requeued] = this.retriable;
    return requeued ?? this.takeFresh();
  }

  takeFresh(): Task {
    return this.add(this.freshIndex);
  }

  add(index: number): Task {
    const task: Task = {
      job: this,
      record: { job: this.id, index, state: "pending", attempts: 0, failures: 0, stays: [] },
      stored: undefined,
      unsentAttempt: undefined,
      wasDoubted: false,
      backOffUntilMs: undefined,
      wantsCopy: false,
      avoid: undefined,
    };
    this.tasks.set(index, task);
    this.launchedBelow = Math.max(this.launchedBelow, index + 1);
    return task;
  }

  change(task: Task, record: TaskRecord): void {
    const before = task.record;
    const openCount = openStaysOf(record).length;
    task.record = record;
    this.openStayCount += openCount - openStaysOf(before).length;
    this.counts[before.state]--;
    this.counts[record.state]++;
    if (record.state === "succeeded" && before.state !== "succeeded") {
      this.succeededMs += record.stays.findLast(({ ending }) => ending?.exitCode === 0)?.ending?.ranMs ?? 0;
    }
    const waits = openCount === 0 ? task.backOffUntilMs === undefined : task.wantsCopy;
    if (waits && !isFinal(record.state)) this.requeued.add(task);
    else this.requeued.delete(task);
  }

  markStored(task: Task, record: TaskRecord): void {
    this.storedCounts[task.stored?.state ?? "pending"]--;
    this.storedCounts[record.state]++;
    task.stored = record;
  }
}
