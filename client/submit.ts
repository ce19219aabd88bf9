import { createHash, randomBytes } from "node:crypto";
import { ClusterError, InputError } from "../protocol/errors.ts";
import { ledgerKeys } from "../protocol/ledger/records.ts";
import { type Job, type JobRef, newJobId } from "../protocol/spec/job.ts";
import { DEFAULT_QUEUE } from "../protocol/spec/job-file.ts";
import { type Cluster, SilenceError, unlessSilent } from "./cluster.ts";
import { searchJobs, searchServices } from "./lookup.ts";
import { describeCluster } from "./nodes.ts";
import { askLoad, hasQueue, type QueueStatus, queueNames } from "./queues.ts";
import { checkSize, checkSubmission, type JobSource } from "./submit-checks.ts";
import { quoted } from "./text.ts";

/** The ledger takes jobs while no master is up, so a submission waits only briefly for one. */
const MASTER_TIMEOUT_MS = 500;
const BACKLOG_FRESH_MS = 5_000;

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
function fingerprintOf({ spec, after }: Job): string {
  return canonical([{ ...spec, replaces: spec.replaces !== undefined }, after]);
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
    await this.#admit(source);
  }

  async submit(source: JobSource, key?: string): Promise<Submission> {
    if (key === "") throw new InputError("the key must not be empty");
    const { queue } = source.value.spec.task;
    const id = idFor(queue, key);
    const { spec, after } = await this.#admit(source, key === undefined ? undefined : id);
    const job: Job = { id, submittedAtMs: Date.now(), after, spec };
    const result = await this.#cluster.write({ kind: "job", job }, 0).catch((error: unknown) => {
      if (!(error instanceof SilenceError)) throw error;
      const advice = key === undefined ? "look for it before you submit again" : "submit again with the same key";
      throw new ClusterError(`${error.message}; job ${job.id} may or may not be stored, so ${advice}`);
    });
    if (result.status === "written") return { id: job.id, queue, isNew: true };
    const stored = result.current?.record.kind === "job" ? result.current.record.job : undefined;
    if (stored && fingerprintOf(stored) !== fingerprintOf(job)) {
      throw new InputError(
        `the key ${quoted(key ?? "")} already belongs to job ${job.id}, which differs from this one`,
      );
    }
    return { id: job.id, queue, isNew: key === undefined };
  }

  /** Asks for the facts, and checks the job against them. `keyedId` is the id that its key gives it. */
  async #admit(source: JobSource, keyedId?: string): Promise<Pick<Job, "spec" | "after">> {
    checkSize(source);
    const cluster = this.#cluster;
    const { spec, after } = source.value;
    const { queue, requires } = spec.task;
    if (!this.#knownQueues.has(queue) && !(await hasQueue(cluster, queue))) {
      const knownQueues = (await queueNames(cluster, MASTER_TIMEOUT_MS).catch(unlessSilent)) ?? [];
      return checkSubmission(source, { kind: "unknown-queue", knownQueues });
    }
    this.#knownQueues.add(queue);
    const parents = await Promise.all(after.map((text) => searchJobs(cluster, text)));
    if (keyedId !== undefined && (await cluster.connection.read(ledgerKeys.job(queue, keyedId)))) {
      return checkSubmission(source, { kind: "repeat", parents });
    }
    const replaced = spec.replaces === undefined ? [] : await searchServices(cluster, queue, spec.replaces);
    const masters = requires && (await describeCluster(cluster, MASTER_TIMEOUT_MS).catch(unlessSilent));
    const backlog = this.#backlogOf(queue);
    const { pendingTasks = 0, quota } = (await backlog.reported) ?? {};
    backlog.hasQuota = quota !== undefined;
    // Nothing is awaited from here on, so that concurrent submissions count each other.
    const waitingTasks = pendingTasks + backlog.addedTasks;
    const admitted = checkSubmission(source, { kind: "new", parents, replaced, masters, quota, waitingTasks });
    backlog.addedTasks += spec.count;
    return admitted;
  }

  #backlogOf(queue: string): Backlog {
    const cached = this.#backlogs.get(queue);
    // What is left of a quota changes with every job.
    if (cached && !cached.hasQuota && performance.now() - cached.askedAtMs <= BACKLOG_FRESH_MS) return cached;
    const reported = askLoad(this.#cluster, queue, MASTER_TIMEOUT_MS);
    const backlog = { askedAtMs: performance.now(), reported, addedTasks: 0 };
    this.#backlogs.set(queue, backlog);
    return backlog;
  }
}
