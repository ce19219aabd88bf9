import type { Actor } from "xstate";
import { shareFilled } from "../../../policy/shares.ts";
import type { QueueRecord } from "../../../protocol/ledger/records.ts";
import { type Resources, subtract, times } from "../../../protocol/resources.ts";
import type { Job } from "../../../protocol/spec/job.ts";
import type { Settings } from "../../../protocol/spec/settings.ts";
import { groups } from "../../../protocol/wire/addresses.ts";
import { audienceOf } from "../../../protocol/wire/envelope.ts";
import type { Share } from "../../../protocol/wire/messages/cell.ts";
import type { Scope } from "../../common/scope.ts";
import { actorIn } from "../../common/statechart.ts";
import { timeoutsOf } from "../../common/timeouts.ts";
import type { QueueView } from "../../plugins/api/global-master.ts";
import type { ClusterCache } from "../cells/cluster-cache.ts";
import type { PluginSet } from "../plugin-set.ts";
import { Backlog } from "../scheduler/backlog.ts";
import { Answers } from "./answers.ts";
import { Attempts } from "./attempts.ts";
import { Blocklist } from "./blocklist.ts";
import type { Dependencies } from "./dependencies.ts";
import { Inbox } from "./inbox.ts";
import { JobTable } from "./job-table.ts";
import { Journal, type StoredJob } from "./journal.ts";
import { type QueueEffects, queueMachine } from "./machine.ts";
import { Orphans } from "./orphans.ts";
import { QueuedJob, type Task } from "./queued-job.ts";
import { enforceRetention } from "./retention.ts";
import { waitOf } from "./summary.ts";

/** Time for a cell's nodes to join its master. */
const ADOPTION_HEARTBEATS = 5;

interface QueueOptions {
  readonly settings: Settings;
  readonly queueRecords: ReadonlyMap<string, QueueRecord>;
  readonly cluster: ClusterCache;
  readonly dependencies: Dependencies;
  readonly plugins: PluginSet;
  /** It is served from now until its scope closes. */
  served(queue: OwnedQueue): void;
  backlogChanged(): void;
  dispatchSoon(): void;
  reload(): void;
}

/** A queue that this master owns: joins its parts, and takes each job from the inbox to the backlog and to its end. */
export class OwnedQueue implements QueueView, QueueEffects {
  readonly backlog: Backlog;
  readonly journal: Journal;
  readonly table: JobTable;
  readonly attempts: Attempts;
  private readonly inbox: Inbox;
  private readonly orphans: Orphans;
  private readonly blocklist: Blocklist;
  private readonly answers: Answers;
  private readonly actor: Actor<typeof queueMachine>;
  /** The journal's rows, until the inbox has been read. */
  private stored = new Map<string, StoredJob>();
  private jobsRead = 0;

  constructor(
    readonly scope: Scope,
    readonly name: string,
    private readonly options: QueueOptions,
  ) {
    const { cluster, dependencies, plugins, backlogChanged, dispatchSoon, reload } = options;
    const { policy } = options.settings;
    const backlog = new Backlog(policy, () => scope.random.next(), backlogChanged);
    const journal = new Journal(scope, name, this.heartbeatMs, {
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
    const table = new JobTable(journal);
    const inbox = new Inbox(scope, name, {
      hasJob: (id) => table.jobs.has(id),
      hasJournalRows: (id) => this.stored.has(id),
      submitted: (job, hasUnreadRows) => this.submitted(job, hasUnreadRows),
      cancelRequested: (id) => this.cancelRequested(id),
      caughtUp: () => this.actor.send({ type: "inboxRead" }),
    });
    const orphans = new Orphans(name, scope.log, (id) => inbox.pendingCancels.has(id) || journal.tombstones.has(id));
    const blocklist = new Blocklist(scope, cluster, policy, dispatchSoon);
    const parts = { policy, cluster, dependencies, plugins, backlog, journal, table, inbox, orphans, blocklist };
    this.attempts = new Attempts(scope, name, parts, (job) => this.jobChanged(job));
    this.answers = new Answers(scope, this, parts, (job) => waitOf(job, parts, scope.clock.nowMs()));
    this.backlog = backlog;
    this.journal = journal;
    this.table = table;
    this.inbox = inbox;
    this.orphans = orphans;
    this.blocklist = blocklist;
    this.actor = actorIn(scope, queueMachine, this).start();
  }

  get isServing(): boolean {
    return this.scope.isOpen && this.actor.getSnapshot().hasTag("serving");
  }

  get jobs(): ReadonlyMap<string, QueuedJob> {
    return this.table.jobs;
  }

  get active(): ReadonlySet<Task> {
    return this.table.active;
  }

  get heartbeatMs(): number {
    return this.options.settings.timing.heartbeatMs;
  }

  get record(): QueueRecord | undefined {
    return this.options.queueRecords.get(this.name);
  }

  get share(): number | undefined {
    return this.record?.share;
  }

  get shareFilled(): number {
    const { share } = this;
    return share ? shareFilled(this.table.use, times(this.options.cluster.capacity, share)) : 1;
  }

  shareSeenFrom(cell: string): Share | undefined {
    const { share, name, table } = this;
    if (!share) return undefined;
    const keep = times(this.options.cluster.capacity, share);
    return { queue: name, keep, elsewhere: subtract(table.use, table.useIn(cell)) };
  }

  avoidedBy(job: QueuedJob, task?: Task): readonly string[] {
    return this.blocklist.avoidedBy(job, task);
  }

  claim(): void {
    this.journal.claim(() => this.actor.send({ type: "claimed" }));
  }

  readJournal(): void {
    this.journal.read((outcome) => {
      if (outcome.status === "read") {
        this.stored = outcome.jobs;
        this.actor.send({ type: "journalRead", isJustRestored: outcome.isJustRestored });
      } else if (outcome.status === "restoring") {
        this.actor.send({ type: "restoring" });
      } else {
        const record = `record ${outcome.revision} of its journal cannot be read (${outcome.problem})`;
        const problem = `${record}; upgrade ${this.scope.name}, or if the record is damaged, restore a backup`;
        this.scope.log.error(`queue ${this.name} is stopped: ${problem}`);
        this.actor.send({ type: "unreadable", problem });
      }
    });
  }

  readInbox(): void {
    this.inbox.watch();
  }

  serve(): void {
    const { scope, name, table, journal, inbox, options } = this;
    this.stored.clear();
    options.served(this);
    this.answers.listen();
    for (const link of options.cluster.links.values()) this.attempts.reconcile(link);
    for (const job of this.jobs.values()) this.takeUp(job);
    enforceRetention(scope, name, options.settings.timing.retentionMs, { table, journal, inbox });
    scope.log.info({ queue: name, jobs: this.jobs.size }, "serving a queue");
  }

  /** A cell that stays away is waited for until it counts as lost. */
  hasHeardNodes(): boolean {
    const { heartbeatMs, cellLostMs } = timeoutsOf(this.heartbeatMs);
    const heardMs = Array.from(this.options.cluster.links.keys(), (cell) => this.attempts.msSinceClaimIn(cell));
    const isEachHeard = heardMs.length > 0 && heardMs.every((ms) => ms >= ADOPTION_HEARTBEATS * heartbeatMs);
    return isEachHeard || heardMs.some((ms) => ms >= cellLostMs);
  }

  schedule(): void {
    for (const job of this.jobs.values()) this.jobChanged(job);
  }

  refuse(problem: string): void {
    const { scope, name } = this;
    const answer = { type: "ErrorResponse", problem: `queue ${name} is stopped: ${problem}` } as const;
    scope.bus.listen(groups.queue(name), ({ from, id, message }) => {
      if (audienceOf(message.type) === "query") scope.post(from, answer, id);
    });
  }

  reload(): void {
    this.options.reload();
  }

  /** Asks the gates how many of the job's tasks may start, and puts it in the backlog unless a plugin claims it. */
  requeue(job: QueuedJob): void {
    if (!this.isScheduling) return;
    const { plugins } = this.options;
    job.allowance = plugins.first("gate", job);
    plugins.notify("onRequeue", job);
    if (plugins.first("claims", job)) {
      this.backlog.remove(job);
    } else {
      this.backlog.update(job);
      if (job.startableCount > 0) this.options.dispatchSoon();
    }
  }

  resize(job: QueuedJob, resources: Resources): void {
    this.table.resize(job, resources);
    this.backlog.remove(job);
    this.options.plugins.notify("onJobResized", job);
    this.jobChanged(job);
  }

  /** With no parent left, the job is released. */
  waitFor(job: QueuedJob, awaited: string[]): void {
    this.table.changeJob(job, { released: awaited.length === 0, awaited });
    this.jobChanged(job);
  }

  cancel(job: QueuedJob, cancellation: string): void {
    if (job.record.end || job.isCancelled) return;
    this.table.changeJob(job, { cancellation });
    this.attempts.stopAll(job);
    this.jobChanged(job);
  }

  private get isScheduling(): boolean {
    return this.actor.getSnapshot().hasTag("scheduling");
  }

  private jobChanged(job: QueuedJob): void {
    const state = job.record.end ? undefined : job.verdict;
    if (state) this.table.changeJob(job, { end: { state, atMs: this.scope.clock.wallMs() } });
    if (this.isScheduling) this.options.plugins.notify("onJobChanged", job);
    this.requeue(job);
  }

  private submitted(submitted: Job, hasUnreadRows: boolean): void {
    const { id, spec } = submitted;
    // A job that has been here before may have rows that were passed over, or written since by a restore.
    if (this.isServing && (hasUnreadRows || this.orphans.has(id))) {
      this.reload();
      return;
    }
    const stored = this.stored.get(id);
    const job = new QueuedJob(this, submitted, this.jobsRead++, stored?.record, this.options.plugins.placementOf(spec));
    this.table.add(job, stored?.tasks.values() ?? []);
    if (this.isServing) this.takeUp(job);
  }

  private cancelRequested(id: string): void {
    const job = this.jobs.get(id);
    if (job && this.isServing) this.cancelIfRequested(job);
    this.orphans.giveUp(id);
  }

  private cancelIfRequested(job: QueuedJob): void {
    if (this.inbox.pendingCancels.delete(job.id)) this.cancel(job, "cancelled by a user");
  }

  private takeUp(job: QueuedJob): void {
    this.cancelIfRequested(job);
    if (!job.record.released && !job.isCancelled) this.options.dependencies.await(this, job);
    if (!job.record.end && !job.isCancelled) this.options.plugins.notify("onJobLoaded", job);
    this.jobChanged(job);
    this.answers.changed(job);
  }
}
