import { AckPolicy, DeliverPolicy, type StoredMsg, type StreamAPI, type StreamInfo } from "@nats-io/jetstream";
import { nanos } from "@nats-io/transport-node";
import { timeoutsOf } from "../../agents/common/timeouts.ts";
import { ledgerFormat } from "../../protocol/ledger/format.ts";
import { type CellLease, type GlobalLease, ledgerKeys, type QueueRecord } from "../../protocol/ledger/records.ts";
import { MEBIBYTE } from "../../protocol/units.ts";
import { subjects } from "../../protocol/wire/subjects.ts";
import { isMissingStream } from "./failures.ts";
import type { Link } from "./link.ts";
import { streams } from "./streams.ts";

// Reads what the streams hold without a master's help, for backups and diagnosis.

const BUFFER_BYTES = 32 * MEBIBYTE;
const IDLE_MS = 500;
const ABANDONED_AFTER_MS = 30_000;

/** A record as it is stored, whatever its version. */
export interface RawRecord {
  readonly subject: string;
  readonly data: Uint8Array;
}

export function streamInfoOf(link: Link, stream: string): Promise<StreamInfo | undefined> {
  return link.manager.streams
    .info(stream)
    .catch((error) => (isMissingStream(error) ? undefined : Promise.reject(error)));
}

/** The first record under `filter`, from revision `from` on. */
export async function readFirst(link: Link, stream: string, filter: string, from = 1): Promise<StoredMsg | undefined> {
  // The client's types allow this query only for direct reads, which may come from a replica that lags.
  const query = { seq: from, next_by_subj: filter } as Parameters<StreamAPI["getMessage"]>[1];
  return (await link.manager.streams.getMessage(stream, query)) ?? undefined;
}

/** A stream's records in order, until none is pending, so also those written meanwhile. Needs an agent's rights. */
export async function* readToEnd(link: Link, stream: string): AsyncIterable<RawRecord> {
  const { state } = await link.manager.streams.info(stream);
  if (state.messages === 0) return;
  const created = await link.manager.consumers.add(stream, {
    deliver_policy: DeliverPolicy.All,
    ack_policy: AckPolicy.None,
    inactive_threshold: nanos(ABANDONED_AFTER_MS),
    mem_storage: true,
    num_replicas: 1,
  });
  const consumer = link.stream.consumers.getConsumerFromInfo(created);
  const messages = await consumer.consume({ max_bytes: Math.max(BUFFER_BYTES, 2 * link.largestMessageBytes) });
  const iterator = messages[Symbol.asyncIterator]();
  let revision = 0;
  try {
    for (let count = 1; ; count++) {
      const next = iterator.next();
      let result = await unlessIdle(next);
      for (let idleMs = IDLE_MS; !result; idleMs += IDLE_MS) {
        // The newest records may have been erased.
        if (!(await readFirst(link, stream, ">", revision + 1))) return;
        if (idleMs >= ABANDONED_AFTER_MS) throw new Error(`${stream} stopped sending its records`);
        result = await unlessIdle(next);
      }
      if (result.done || result.value.info.deliverySequence !== count) {
        throw new Error(`records of ${stream} were lost on the way`);
      }
      const { subject, data, info } = result.value;
      revision = info.streamSequence;
      yield { subject, data };
      // The consumer may be on a replica that has yet to get what the leader held at the start.
      if (info.pending === 0 && revision >= state.last_seq) return;
    }
  } finally {
    messages.stop();
    await consumer.delete().catch(() => {});
  }
}

function unlessIdle<T>(promise: Promise<T>): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => resolve(undefined), IDLE_MS);
    promise.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

export interface StoredLease<Lease> {
  readonly lease: Lease;
  readonly revision: number;
  /** Since its last renewal, by the server's clock. */
  readonly ageMs: number;
}

export interface ClusterRecords {
  readonly queues: QueueRecord[];
  readonly cellLeases: StoredLease<CellLease>[];
  readonly globalLeases: StoredLease<GlobalLease>[];
  /** Records that this release cannot read. */
  readonly unreadable: { readonly subject: string; readonly problem: string }[];
}

export function isLive({ lease, ageMs }: StoredLease<CellLease | GlobalLease>): boolean {
  return !lease.vacant && ageMs < timeoutsOf(lease.heartbeatMs).takeoverMs;
}

/** Queues and leases. Any credentials may read them. */
export async function readClusterRecords(link: Link, serverNowMs: () => number): Promise<ClusterRecords> {
  const filter = subjects.ledgerPrefix(ledgerKeys.cluster);
  const newest = new Map<string, StoredMsg & { readonly ageMs: number }>();
  // A lease that is renewed meanwhile comes again. The second time round ends the reading.
  for (let from = 1, repeats = 0; repeats <= newest.size; ) {
    const stored = await readFirst(link, streams.cluster, filter, from);
    if (!stored) break;
    if (newest.has(stored.subject)) repeats++;
    newest.set(stored.subject, Object.assign(stored, { ageMs: serverNowMs() - stored.time.getTime() }));
    from = stored.seq + 1;
  }
  const records: ClusterRecords = { queues: [], cellLeases: [], globalLeases: [], unreadable: [] };
  for (const { subject, data, seq: revision, ageMs } of newest.values()) {
    const decoded = ledgerFormat.decode(data);
    if ("problem" in decoded) {
      records.unreadable.push({ subject, problem: decoded.problem });
      continue;
    }
    const record = decoded.value;
    if (record.kind === "queue") records.queues.push(record);
    else if (record.kind === "cell-lease") records.cellLeases.push({ lease: record, revision, ageMs });
    else if (record.kind === "global-lease") records.globalLeases.push({ lease: record, revision, ageMs });
  }
  return records;
}

/** A clock that runs on from a time that the server gave at `heardAtMs`. Without one, this machine's. */
export function serverClock(serverTime: string | undefined, heardAtMs = Date.now()): () => number {
  const offsetMs = Date.parse(serverTime ?? "") - heardAtMs || 0;
  return () => Date.now() + offsetMs;
}
