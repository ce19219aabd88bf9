import { InputError } from "../protocol/errors.ts";
import { ledgerKeys, type QueueRecord, type Quota } from "../protocol/ledger/records.ts";
import { DEFAULT_QUEUE } from "../protocol/spec/job-file.ts";
import { findQueueConflict, type QueueSettings } from "../protocol/spec/settings.ts";
import { groups } from "../protocol/wire/addresses.ts";
import { type Answer, type Cluster, StoppedError, unlessSilent } from "./cluster.ts";
import { describeCluster } from "./nodes.ts";
import { changedQuota, type QuotaChange } from "./quota.ts";
import { quoted } from "./text.ts";

const QUEUE_TIMEOUT_MS = 3_000;

export interface QueueStatus extends QueueSettings {
  /** Absent while the queue's master does not answer. */
  readonly load?: Answer<"QueueQuery">;
  /** Why its master does not serve it. */
  readonly problem?: string;
}

export function ownerOf(queue: string): string {
  return `the master of queue ${quoted(queue)}`;
}

async function askQueue(
  cluster: Cluster,
  queue: string,
  patienceMs: number,
): Promise<Pick<QueueStatus, "load" | "problem">> {
  const options = { whom: ownerOf(queue), patienceMs: Math.min(patienceMs, cluster.patienceMs) };
  try {
    return { load: await cluster.ask(groups.queue(queue), { type: "QueueQuery", queue }, options) };
  } catch (error) {
    return error instanceof StoppedError ? { problem: error.message } : { load: unlessSilent(error) };
  }
}

export async function askLoad(cluster: Cluster, queue: string, patienceMs: number): Promise<QueueStatus["load"]> {
  const { load, problem } = await askQueue(cluster, queue, patienceMs);
  if (problem) cluster.notice(problem);
  return load;
}

export async function listQueues(cluster: Cluster): Promise<QueueStatus[]> {
  const { queues } = await describeCluster(cluster);
  return Promise.all(
    queues.map(async (queue) => ({ ...queue, ...(await askQueue(cluster, queue.name, QUEUE_TIMEOUT_MS)) })),
  );
}

async function readStored(cluster: Cluster, name: string): Promise<{ queue?: QueueRecord; revision: number }> {
  const entry = await cluster.connection.read(ledgerKeys.queue(name));
  return { queue: entry?.record?.kind === "queue" ? entry.record : undefined, revision: entry?.revision ?? 0 };
}

/** From the ledger, so that it needs no master. */
export async function readQueue(cluster: Cluster, name: string): Promise<QueueRecord | undefined> {
  return (await readStored(cluster, name)).queue;
}

/** In a new cluster it waits for the first global master, which creates the default queue and those of its settings. */
export async function hasQueue(cluster: Cluster, name: string): Promise<boolean> {
  if (await readQueue(cluster, name)) return true;
  if (!(await readQueue(cluster, DEFAULT_QUEUE))) {
    const question = { type: "QueueQuery", queue: DEFAULT_QUEUE } as const;
    await cluster.ask(groups.queue(DEFAULT_QUEUE), question, { whom: "the global master" });
  }
  return (await readQueue(cluster, name)) !== undefined;
}

export async function queueNames(cluster: Cluster, patienceMs?: number): Promise<string[]> {
  return (await describeCluster(cluster, patienceMs)).queues.map(({ name }) => name);
}

/** Creates the queue, or changes its share or quota. A share of null removes it, and undefined leaves it as it is. */
export async function setQueue(
  cluster: Cluster,
  name: string,
  wanted: number | null | undefined,
  quotaChanges: readonly QuotaChange[] = [],
): Promise<{ share?: number; quota?: Quota; isNew: boolean }> {
  const otherNames = (await queueNames(cluster)).filter((each) => each !== name);
  const others = (await Promise.all(otherNames.map((each) => readQueue(cluster, each)))).flatMap(
    (queue) => queue ?? [],
  );
  const { queue: earlier, revision } = await readStored(cluster, name);
  const share = wanted === undefined ? earlier?.share : (wanted ?? undefined);
  const conflict = findQueueConflict([...others, { name, share }]);
  if (conflict) throw new InputError(`${conflict}; lower another queue's share first`);
  const position = earlier?.position ?? Math.max(-1, ...others.map((queue) => queue.position)) + 1;
  const quota = changedQuota(earlier?.quota, quotaChanges);
  const quotaSinceMs = quotaChanges.length > 0 ? Date.now() : earlier?.quotaSinceMs;
  const { status } = await cluster.write({ kind: "queue", name, share, quota, quotaSinceMs, position }, revision);
  // Another change came first, and this one goes on top of it.
  if (status === "conflict") return setQueue(cluster, name, wanted, quotaChanges);
  // Once a master has taken the queue, the next command finds it.
  if (!earlier) await askLoad(cluster, name, QUEUE_TIMEOUT_MS);
  return { share, quota, isNew: !earlier };
}
