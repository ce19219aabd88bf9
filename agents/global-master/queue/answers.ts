import type { TaskRecord } from "../../../protocol/ledger/records.ts";
import { limits } from "../../../protocol/limits.ts";
import { groups } from "../../../protocol/wire/addresses.ts";
import type { Envelope, Message, MessageOf } from "../../../protocol/wire/envelope.ts";
import type { Unaccounted, Wait } from "../../../protocol/wire/messages/client.ts";
import { bytesOfTask, PAGE_BYTES } from "../../common/pages.ts";
import type { Scope } from "../../common/scope.ts";
import type { QueueView } from "../../plugins/api/global-master.ts";
import type { ClusterCache } from "../cells/cluster-cache.ts";
import type { PluginSet } from "../plugin-set.ts";
import type { Inbox } from "./inbox.ts";
import type { JobTable } from "./job-table.ts";
import type { Orphans } from "./orphans.ts";
import type { QueuedJob } from "./queued-job.ts";
import { summaryOf } from "./summary.ts";

type JobQuery = MessageOf<"JobQuery">;
type JobResponse = MessageOf<"JobResponse">;
type Reply = (message: Message) => void;

/** The indexes of a job's tasks in the order of their changes. It is kept from the first time that someone follows it. */
interface ChangeLog {
  readonly id: string;
  readonly indexes: number[];
}

interface AnswerSources {
  readonly table: JobTable;
  readonly inbox: Inbox;
  readonly orphans: Orphans;
  readonly cluster: ClusterCache;
  readonly plugins: PluginSet;
}

const MAX_HOLD_MS = 60_000;
const MAX_JOBS_PER_PAGE = 100;
const NO_JOB: JobResponse = { type: "JobResponse", tasks: [], more: false };

/** Answers questions about one queue, from what the ledger holds. */
export class Answers {
  private readonly held = new Map<string, Set<() => void>>();
  private readonly logs = new WeakMap<QueuedJob, ChangeLog>();
  private readonly changedJobs = new Set<string>();
  private readonly wakeSoon: () => void;

  constructor(
    private readonly scope: Scope,
    private readonly queue: QueueView,
    private readonly sources: AnswerSources,
    private readonly waitOf: (job: QueuedJob) => Wait | undefined,
  ) {
    this.wakeSoon = scope.batched(() => {
      for (const id of this.changedJobs) for (const retry of this.held.get(id) ?? []) retry();
      this.changedJobs.clear();
    });
  }

  listen(): void {
    this.scope.bus.listen(groups.queue(this.queue.name), (envelope) => this.receive(envelope));
  }

  changed(job: QueuedJob, index?: number): void {
    const log = this.logs.get(job);
    // A service changes for ever. Its followers start over when its log is dropped.
    if (log && index !== undefined && log.indexes.push(index) > 8 * job.spec.count + 1_000) this.logs.delete(job);
    if (!this.held.has(job.id)) return;
    this.changedJobs.add(job.id);
    this.wakeSoon();
  }

  private receive(envelope: Envelope): void {
    const { from, id, message } = envelope;
    const reply: Reply = (answer) => this.scope.post(from, answer, id);
    if (message.type === "JobQuery") this.answerJob(message, reply);
    else if (message.type === "JobsQuery") reply(this.listJobs(message));
    else if (message.type === "QueueQuery") reply(this.describeQueue());
    else this.sources.plugins.notify("onQueueMessage", this.queue, envelope);
  }

  private describeQueue(): MessageOf<"QueueResponse"> {
    const { table, cluster, plugins } = this.sources;
    let [runningTasks, pendingTasks] = [0, 0];
    for (const { storedCounts, isCancelled } of table.jobs.values()) {
      runningTasks += storedCounts.running;
      if (!isCancelled) pendingTasks += storedCounts.pending;
    }
    return {
      type: "QueueResponse",
      master: this.scope.name,
      use: table.use,
      capacity: cluster.capacity,
      runningTasks,
      pendingTasks,
      quota: plugins.first("quotaStandingOf", this.queue),
      ...this.unaccounted(),
    };
  }

  private unaccounted(match = ""): Unaccounted {
    const { orphans, inbox } = this.sources;
    const unreadable = Array.from(inbox.unreadableJobs, ([job, problem]) => ({ job, problem }));
    const first = <T extends { job: string }>(all: T[]): T[] =>
      all.filter(({ job }) => job.startsWith(match)).slice(0, MAX_JOBS_PER_PAGE);
    return { orphans: first(orphans.list()), unreadable: first(unreadable) };
  }

  private listJobs({ match, offset, limit }: MessageOf<"JobsQuery">): MessageOf<"JobsResponse"> {
    const all = [...this.sources.table.jobs.values()];
    const found = match === undefined ? all : all.filter(({ id, spec }) => spec.name === match || id.startsWith(match));
    const page = found.reverse().slice(offset, offset + Math.min(limit, MAX_JOBS_PER_PAGE));
    return { type: "JobsResponse", jobs: page.map(summaryOf), total: found.length, ...this.unaccounted(match) };
  }

  private answerJob({ job: id, want }: JobQuery, reply: Reply): void {
    const { jobs } = this.sources.table;
    if (want.kind === "page") {
      const job = jobs.get(id);
      reply(job ? this.pageOf(job, want.offset, want.limit) : NO_JOB);
      return;
    }
    const known = jobs.get(id)?.stored;
    const answer = (isDue: boolean): boolean => {
      const job = jobs.get(id);
      const changes = job && want.kind === "changes" ? this.changesOf(job, want.cursor) : undefined;
      const isNews = changes !== undefined && (changes.tasks.length > 0 || job?.stored !== known);
      if (!isDue && !isNews && !job?.stored.end) return false;
      reply(job ? { ...NO_JOB, ...changes, job: summaryOf(job) } : NO_JOB);
      return true;
    };
    if (answer(false)) return;
    const waiting = this.held.get(id) ?? new Set();
    const retry = (isDue = false): void => {
      if (!answer(isDue)) return;
      cancelTimer();
      waiting.delete(retry);
      if (waiting.size === 0) this.held.delete(id);
    };
    const cancelTimer = this.scope.clock.after(Math.min(want.withinMs, MAX_HOLD_MS), () => retry(true));
    this.held.set(id, waiting.add(retry));
  }

  private pageOf(job: QueuedJob, offset: number, limit: number): JobResponse {
    const tasks: TaskRecord[] = [];
    let bytes = 0;
    let index = offset;
    for (; index < job.launchedBelow && tasks.length < limit && bytes < PAGE_BYTES; index++) {
      const record = job.tasks.get(index)?.stored;
      if (!record) continue;
      tasks.push(record);
      bytes += bytesOfTask(record);
    }
    const wait = offset === 0 ? this.waitOf(job) : undefined;
    const recommendation = this.sources.plugins.first("recommendationFor", job);
    const notes = offset === 0 ? this.sources.plugins.all("noteOn", job) : [];
    const moves = offset === 0 ? this.sources.plugins.first("movesOf", job) : undefined;
    const choice = offset === 0 ? job.choice : undefined;
    const more = index < job.launchedBelow;
    return { type: "JobResponse", job: summaryOf(job), wait, notes, moves, choice, recommendation, tasks, more };
  }

  private changesOf(job: QueuedJob, cursor = ""): Pick<JobResponse, "tasks" | "more" | "cursor"> {
    const log = this.logs.get(job) ?? { id: this.scope.random.uuid(), indexes: [...job.tasks.keys()] };
    this.logs.set(job, log);
    const [logId, written] = cursor.split(":");
    let position = logId === log.id ? Math.max(0, Math.floor(Number(written)) || 0) : 0;
    const records = new Set<TaskRecord>();
    let bytes = 0;
    for (; position < log.indexes.length && bytes < PAGE_BYTES && records.size < limits.pageRows; position++) {
      const record = job.tasks.get(log.indexes[position] ?? 0)?.stored;
      if (!record || records.has(record)) continue;
      records.add(record);
      bytes += bytesOfTask(record);
    }
    return { tasks: [...records], more: position < log.indexes.length, cursor: `${log.id}:${position}` };
  }
}
