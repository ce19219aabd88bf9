import { createHash, randomBytes } from "node:crypto";
import { quotaProblem, withClaim } from "../policy/quota.ts";
import { ClusterError, InputError } from "../protocol/errors.ts";
import { ledgerKeys } from "../protocol/ledger/records.ts";
import { limits } from "../protocol/limits.ts";
import { type Job, type JobRef, type JobSpec, newJobId } from "../protocol/spec/job.ts";
import { DEFAULT_QUEUE, type JobDraft } from "../protocol/spec/job-file.ts";
import { formatBytes } from "../protocol/units.ts";
import type { JobSummary } from "../protocol/wire/messages/client.ts";
import { type Cluster, SilenceError, unlessSilent } from "./cluster.ts";
import { type FieldPath, formatPath } from "./files/check.ts";
import { findJob, findService } from "./lookup.ts";
import { describeCluster } from "./nodes.ts";
import { askLoad, noSuchQueue, type QueueStatus, queueNames, readQueue } from "./queues.ts";
import { findOutdatedMaster } from "./requirements.ts";
import { counted, formatCount, quoted } from "./text.ts";

/** The ledger takes jobs while no master is up, so a submission waits only briefly for one. */
const MASTER_TIMEOUT_MS = 500;
const BACKLOG_FRESH_MS = 5_000;

/** A checked job, and the way to blame one of its fields: by file and line, by flag, or by key. */
export interface JobSource {
  readonly value: JobDraft;
  errorAt(path: FieldPath, message: string): InputError;
}

export function sourceOf(value: JobDraft, describePath: (path: FieldPath) => string = formatPath): JobSource {
  return {
    value,
    errorAt: (path, message) => new InputError([describePath(path), message].filter(Boolean).join(": ")),
  };
}

export interface Submission extends JobRef {
  /** False if the key had been used for this job before. */
  readonly isNew: boolean;
}

function idFrom(bytes: Buffer): string {
  let offset = 0;
  return newJobId(() => bytes.readUInt16BE(2 * offset++) / 2 ** 16);
}

/** The same key gives the same id, and the ledger stores each id once. */
function idFor(queue: string, key: string | undefined): string {
  if (key === undefined) return idFrom(randomBytes(32));
  const text = JSON.stringify([queue, key]);
  return idFrom(createHash("sha256").update(text).digest());
}

/** Equal for equal values, whatever the order of their keys and whether a missing one is absent or undefined. */
function canonical(value: unknown): string {
  return JSON.stringify(value, (_, part: unknown) =>
    typeof part === "object" && part !== null && !Array.isArray(part)
      ? Object.fromEntries(Object.entries(part).sort(([left], [right]) => (left < right ? -1 : 1)))
      : part,
  );
}

/** What `replaces` names is stored as an id, which a repeat does not look up. */
function termsOf({ spec, after }: Job): string {
  return canonical([{ ...spec, replaces: spec.replaces !== undefined }, after]);
}

export function checkSize(source: JobSource): void {
  const bytes = Buffer.byteLength(JSON.stringify({ ...source.value.spec, durationsMs: undefined }));
  if (bytes <= limits.jobBytes) return;
  const sizes = `takes ${formatBytes(bytes)}, and the limit is ${formatBytes(limits.jobBytes)}`;
  throw source.errorAt([], `the job ${sizes}; put large input in a file that its tasks read`);
}

interface Backlog {
  readonly askedAtMs: number;
  readonly reported: Promise<QueueStatus["load"]>;
  addedTasks: number;
  hasQuota?: boolean;
}

/** Remembers queues and their backlogs, so that most submissions cost one write and nothing else. */
export class Submitter {
  readonly #cluster: Cluster;
  readonly #knownQueues = new Set([DEFAULT_QUEUE]);
  readonly #backlogs = new Map<string, Backlog>();

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
  }

  /** Everything that can be refused before the write. */
  async check(source: JobSource): Promise<void> {
    await this.#findParents(source);
    await this.#admit(source);
  }

  async #findParents(source: JobSource): Promise<JobRef[]> {
    checkSize(source);
    const { queue } = source.value.spec.task;
    if (!this.#knownQueues.has(queue)) {
      if (!(await readQueue(this.#cluster, queue))) {
        const known = await queueNames(this.#cluster, MASTER_TIMEOUT_MS).catch(unlessSilent);
        throw source.errorAt(["queue"], noSuchQueue(queue, known ?? []));
      }
      this.#knownQueues.add(queue);
    }
    const parents = source.value.after.map(async (text, index) => {
      const parent = await findJob(this.#cluster, text).catch((error: unknown) => {
        throw error instanceof InputError ? source.errorAt(["after", index], error.message) : error;
      });
      return [parent.id, { id: parent.id, queue: parent.queue }] as const;
    });
    return [...new Map(await Promise.all(parents)).values()];
  }

  async submit(source: JobSource, key?: string): Promise<Submission> {
    if (key === "") throw new InputError("the key must not be empty");
    const { queue } = source.value.spec.task;
    const id = idFor(queue, key);
    const after = await this.#findParents(source);
    // A repeat is not judged again: the job itself may by now fill the queue, or have replaced its service.
    const isRepeat = key !== undefined && (await this.#cluster.connection.read(ledgerKeys.job(queue, id)));
    const spec = isRepeat ? source.value.spec : await this.#admit(source);
    const job: Job = { id, submittedAtMs: Date.now(), after, spec };
    const result = await this.#cluster.write({ kind: "job", job }, 0).catch((error: unknown) => {
      if (!(error instanceof SilenceError)) throw error;
      const advice = key === undefined ? "look for it before you submit again" : "submit again with the same key";
      throw new ClusterError(`${error.message}; job ${job.id} may or may not be stored, so ${advice}`);
    });
    if (result.status === "written") return { id: job.id, queue, isNew: true };
    const stored = result.current?.record.kind === "job" ? result.current.record.job : undefined;
    if (stored && termsOf(stored) !== termsOf(job)) {
      throw new InputError(
        `the key ${quoted(key ?? "")} already belongs to job ${job.id}, which differs from this one`,
      );
    }
    return { id: job.id, queue, isNew: key === undefined };
  }

  /** Gives the job as it is to be stored, unless its queue cannot take it now. */
  async #admit({ value: { spec }, errorAt }: JobSource): Promise<JobSpec> {
    const old =
      spec.replaces === undefined
        ? undefined
        : await findService(this.#cluster, spec.task.queue, spec.replaces).catch((error: unknown) => {
            throw error instanceof InputError ? errorAt(["replaces"], error.message) : error;
          });
    const { requires } = spec.task;
    const described = requires && (await describeCluster(this.#cluster, MASTER_TIMEOUT_MS).catch(unlessSilent));
    const outdated = described && findOutdatedMaster(described, requires);
    if (outdated) throw new ClusterError(outdated);
    await this.#countIn(spec, old);
    return old ? { ...spec, replaces: old.id } : spec;
  }

  async #countIn(spec: JobSpec, replaced: JobSummary | undefined): Promise<void> {
    const {
      count: tasks,
      task: { queue },
    } = spec;
    let backlog = this.#backlogs.get(queue);
    // What is left of a quota changes with every job.
    if (!backlog || backlog.hasQuota || performance.now() - backlog.askedAtMs > BACKLOG_FRESH_MS) {
      const reported = askLoad(this.#cluster, queue, MASTER_TIMEOUT_MS);
      backlog = { askedAtMs: performance.now(), reported, addedTasks: 0 };
      this.#backlogs.set(queue, backlog);
    }
    const { pendingTasks = 0, quota } = (await backlog.reported) ?? {};
    backlog.hasQuota = quota !== undefined;
    if (quota) {
      const freedCount = replaced ? replaced.tasks.pending + replaced.tasks.running : 0;
      const asked = replaced ? withClaim(quota.asked, replaced.needs, -freedCount) : quota.asked;
      const problem = quotaProblem(quota.limit, asked, spec);
      if (problem) throw new ClusterError(`the job is over quota: ${problem}; "haggle queues" shows what is taken`);
    }
    const waiting = pendingTasks + backlog.addedTasks;
    if (waiting + tasks > limits.waitingTasksPerQueue) {
      throw new ClusterError(
        `queue ${quoted(queue)} is full: ${counted(waiting, "task")} wait in it, and the limit is ` +
          `${formatCount(limits.waitingTasksPerQueue)}; submit again when some have run`,
      );
    }
    backlog.addedTasks += tasks;
  }
}
