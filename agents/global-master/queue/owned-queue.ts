import type { Actor } from "xstate";
import { shareFilled } from "../../../policy/shares.ts";
import { type JobRecord, type LedgerRecord, ledgerKeys, type TaskRecord } from "../../../protocol/ledger/records.ts";
import { add, NO_RESOURCES, type Resources, subtract, times } from "../../../protocol/resources.ts";
import type { Job, JobSpec } from "../../../protocol/spec/job.ts";
import { groups } from "../../../protocol/wire/addresses.ts";
import { audienceOf } from "../../../protocol/wire/envelope.ts";
import type { Share } from "../../../protocol/wire/messages/cell.ts";
import type { Scope } from "../../common/scope.ts";
import { actorIn } from "../../common/statechart.ts";
import { timeoutsOf } from "../../common/timeouts.ts";
import type { UnreadableEntry } from "../../ports.ts";
import type { GlobalParts } from "../parts.ts";
import { Backlog } from "../scheduler/backlog.ts";
import { Answers } from "./answers.ts";
import { Attempts } from "./attempts.ts";
import { Journal, type StoredJob } from "./journal.ts";
import { type QueueSteps, queueMachine } from "./machine.ts";
import { Orphans } from "./orphans.ts";
import { QueuedJob, type Task } from "./queued-job.ts";
import { keepTidy } from "./retention.ts";
import { mayStillRun, openStaysOf } from "./task-history.ts";

/** Time for a cell's nodes to join its master. */
const ADOPTION_HEARTBEATS = 5;

/** No placement strategy knows these options. */
function needsBacklog({ elastic, restartRisk, autoSize, task }: JobSpec): boolean {
  return Boolean(task.spread ?? elastic ?? restartRisk ?? autoSize ?? task.preferences);
}

/** A queue that this master owns: its jobs, and every change to them. */
export class OwnedQueue implements QueueSteps {
  /** Oldest first. */
  readonly jobs = new Map<string, QueuedJob>();
  /** Tasks with an open stay. */
  readonly active = new Set<Task>();
  readonly backlog: Backlog;
  readonly journal: Journal;
  readonly attempts: Attempts;
  readonly orphans: Orphans;
  /** Why each of these jobs cannot be read. They are neither run nor stopped. */
  readonly unreadableJobs = new Map<string, string>();
  /** Those of them that have rows in the journal, which a compaction would lose. */
  readonly jobsWithUnreadRows = new Set<string>();
  /** When each cancellation was read whose job has not been taken up, and may never be. */
  readonly earlyCancels = new Map<string, number>();
  /** The requests of its open stays. */
  use: Resources = NO_RESOURCES;
  startCount = 0;
  private readonly useByCell = new Map<string, Resources>();
  private readonly answers: Answers;
  private readonly actor: Actor<typeof queueMachine>;
  private stored = new Map<string, StoredJob>();
  private jobsRead = 0;
  private wasJustRestored = false;
  private mayLaunch = false;

  constructor(
    readonly scope: Scope,
    readonly name: string,
    readonly master: GlobalParts,
    readonly reload: () => void,
  ) {
    this.backlog = new Backlog(
      master.settings.policy,
      () => scope.random.next(),
      () => master.demandChanged(),
    );
    this.answers = new Answers(this);
    this.attempts = new Attempts(this);
    this.orphans = new Orphans(name, scope.log, (id) => this.earlyCancels.has(id) || this.journal.tombstones.has(id));
    this.journal = new Journal(scope, name, master.settings.timing.heartbeatMs, {
      taskStored: (task, record) => {
        if (record === task.stored) return;
        task.job.markStored(task, record);
        this.answers.changed(task.job, record.index);
      },
      jobStored: (job, record) => {
        job.stored = record;
        this.answers.changed(job);
      },
      fenced: reload,
    });
    this.actor = actorIn(scope, queueMachine, this).start();
  }

  get isServing(): boolean {
    return this.master.serving.get(this.name) === this;
  }

  get heartbeatMs(): number {
    return this.master.settings.timing.heartbeatMs;
  }

  get share(): number | undefined {
    return this.master.directory.queues.get(this.name)?.share;
  }

  /** How much of its share it holds, from 0 to 1. Without a share, 1. */
  get shareFilled(): number {
    const { share } = this;
    return share ? shareFilled(this.use, times(this.master.cluster.capacity, share)) : 1;
  }

  shareSeenFrom(cell: string): Share | undefined {
    const { share, name, use, master } = this;
    if (!share) return undefined;
    return { queue: name, keep: times(master.cluster.capacity, share), elsewhere: subtract(use, this.useIn(cell)) };
  }

  private useIn(cell: string): Resources {
    return this.useByCell.get(cell) ?? NO_RESOURCES;
  }

  claim(): void {
    this.journal.claim(() => this.actor.send({ type: "claimed" }));
  }

  readJournal(): void {
    this.journal.read((outcome) => {
      if (outcome.status === "unreadable") {
        const record = `record ${outcome.revision} of its journal cannot be read (${outcome.problem})`;
        const problem = `${record}; upgrade ${this.scope.name}, or if the record is damaged, restore a backup`;
        this.scope.log.error(`queue ${this.name} is stopped: ${problem}`);
        this.actor.send({ type: "unreadable", problem });
        return;
      }
      if (outcome.status === "read") [this.stored, this.wasJustRestored] = [outcome.jobs, outcome.isJustRestored];
      this.actor.send({ type: outcome.status });
    });
  }

  isJustRestored(): boolean {
    return this.wasJustRestored;
  }

  /** A cell that stays away is waited for until it counts as lost. */
  hasHeardNodes(): boolean {
    const { heartbeatMs, cellLostMs } = timeoutsOf(this.heartbeatMs);
    const heardMs = Array.from(this.master.cluster.links.keys(), (cell) => this.attempts.msSinceClaimIn(cell));
    const isEachHeard = heardMs.length > 0 && heardMs.every((ms) => ms >= ADOPTION_HEARTBEATS * heartbeatMs);
    return isEachHeard || heardMs.some((ms) => ms >= cellLostMs);
  }

  refuse(problem: string): void {
    const { scope, name } = this;
    const answer = { type: "ErrorResponse", problem: `queue ${name} is stopped: ${problem}` } as const;
    scope.bus.listen(groups.queue(name), ({ from, id, message }) => {
      if (audienceOf(message.type) === "query") scope.post(from, answer, id);
    });
  }

  readInbox(): void {
    this.scope.ledger.watch(ledgerKeys.inbox(this.name), {
      entry: ({ record }) => this.take(record),
      unreadable: (entry) => this.setAside(entry),
      caughtUp: () => this.actor.send({ type: "read" }),
    });
  }

  serve(): void {
    const { master, scope } = this;
    this.stored.clear();
    master.serving.set(this.name, this);
    scope.own(() => {
      master.serving.delete(this.name);
      master.demandChanged();
    });
    this.answers.listen();
    for (const link of master.cluster.links.values()) this.attempts.reconcile(link);
    for (const job of this.jobs.values()) this.takeUp(job);
    keepTidy(this);
    scope.log.info({ queue: this.name, jobs: this.jobs.size }, "serving a queue");
  }

  schedule(): void {
    this.mayLaunch = true;
    for (const job of this.jobs.values()) this.review(job);
  }

  /** Changes a task and journals it. `then` runs once the ledger has the change. */
  changeTask(task: Task, record: TaskRecord, then?: () => void): void {
    this.account(task, record);
    this.journal.save(task, then);
  }

  /** As `changeTask`, for news that may take a moment to reach the ledger. */
  noteTask(task: Task, record: TaskRecord): void {
    this.account(task, record);
    this.journal.saveInPassing(task);
  }

  /** After any change to a job or its tasks: gives it its place in the backlog, or ends it. */
  review(job: QueuedJob): void {
    const state = job.record.end ? undefined : job.verdict;
    if (state) this.changeJob(job, { end: { state, atMs: this.scope.clock.wallMs() } });
    if (!this.mayLaunch) return;
    const { features, placer } = this.master;
    if (
      features.some((feature) => feature.review?.(this, job)) ||
      (!needsBacklog(job.spec) && placer?.review(this, job))
    ) {
      this.backlog.remove(job);
    } else {
      this.backlog.update(job);
      if (job.startableCount > 0) this.master.dispatchSoon();
    }
  }

  /** Gives the job's tasks a new request. */
  resize(job: QueuedJob, resources: Resources): void {
    const growth = subtract(resources, job.spec.task.resources);
    for (const { cell } of [...this.active].flatMap((task) => (task.job === job ? openStaysOf(task.record) : []))) {
      this.useByCell.set(cell, add(this.useIn(cell), growth));
      this.use = add(this.use, growth);
    }
    job.spec = { ...job.spec, task: { ...job.spec.task, resources } };
    this.backlog.remove(job);
    this.review(job);
  }

  /** With no parent left, the job is released. */
  waitFor(job: QueuedJob, awaited: string[]): void {
    this.changeJob(job, { released: awaited.length === 0, awaited });
    this.review(job);
  }

  cancel(job: QueuedJob, cancellation: string): void {
    if (job.record.end || job.isCancelled) return;
    this.changeJob(job, { cancellation });
    this.attempts.stopAll(job);
    this.review(job);
  }

  /** For a job that has gone from the inbox. */
  forget(job: QueuedJob): void {
    this.jobs.delete(job.id);
    if ([...job.tasks.values()].some(({ record }) => mayStillRun(record))) this.journal.keepTombstone(job.id);
    this.changeJob(job, { erased: true });
  }

  private changeJob(job: QueuedJob, change: Partial<JobRecord>): void {
    job.record = { ...job.record, ...change };
    this.journal.save(job);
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

  private take(record: LedgerRecord): void {
    if (record.kind === "job" && !this.jobs.has(record.job.id)) {
      const { id } = record.job;
      // A job that has been here before may have rows that were passed over, or written since by a restore.
      const hasHistory = this.orphans.has(id) || this.jobsWithUnreadRows.has(id);
      if (!this.isServing) this.restore(record.job);
      else if (hasHistory) this.reload();
      else this.takeUp(this.restore(record.job));
    } else if (record.kind === "cancel") {
      const job = this.isServing ? this.jobs.get(record.job) : undefined;
      if (job) this.cancel(job, "cancelled by a user");
      else this.earlyCancels.set(record.job, this.scope.clock.nowMs());
      this.unreadableJobs.delete(record.job);
      this.jobsWithUnreadRows.delete(record.job);
      this.orphans.giveUp(record.job);
    }
  }

  /** Clients write the inbox, so one bad record must not stop the whole queue. */
  private setAside({ key: [, , kind, id = ""], problem }: UnreadableEntry): void {
    const what = kind === "cancel" ? "the request to cancel job" : "job";
    this.scope.log.error(`cannot read ${what} ${id} of queue ${this.name}, and leaves it as it is: ${problem}`);
    if (kind !== "job" || this.jobs.has(id)) return;
    this.unreadableJobs.set(id, problem);
    if (this.stored.has(id)) this.jobsWithUnreadRows.add(id);
  }

  private restore(submitted: Job): QueuedJob {
    const stored = this.stored.get(submitted.id);
    const job = new QueuedJob(submitted, this.jobsRead++, stored?.record);
    for (const record of stored?.tasks.values() ?? []) {
      const task = job.add(record.index);
      this.account(task, record);
      job.markStored(task, record);
    }
    this.jobs.set(job.id, job);
    this.journal.tombstones.delete(job.id);
    this.unreadableJobs.delete(job.id);
    this.jobsWithUnreadRows.delete(job.id);
    return job;
  }

  private takeUp(job: QueuedJob): void {
    if (this.earlyCancels.delete(job.id)) this.cancel(job, "cancelled by a user");
    if (!job.record.released && !job.isCancelled) this.master.dependencies.await(this, job);
    if (!job.record.end && !job.isCancelled) for (const feature of this.master.features) feature.takenUp?.(this, job);
    this.review(job);
    this.answers.changed(job);
  }
}
