import { StorageType, type StreamConfig } from "@nats-io/jetstream";
import { nanos } from "@nats-io/transport-node";
import type { Cancel } from "../../agents/ports.ts";
import { messageOf } from "../../protocol/errors.ts";
import type { LedgerKey } from "../../protocol/ledger/records.ts";
import { MEBIBYTE } from "../../protocol/units.ts";
import { subjects } from "../../protocol/wire/subjects.ts";
import { answerLimitQueries, findStoreFault, STORE_AT_LIMIT } from "./disk-health.ts";
import { hasApiCode, isMissingStream } from "./failures.ts";
import type { Link } from "./link.ts";

/** The ledger is several streams, because NATS grants the right to read by the stream. */
export const streams = {
  inbox: "HAGGLE_INBOX",
  cluster: "HAGGLE_CLUSTER",
  journal: "HAGGLE_JOURNAL",
  /** Masters of the first release do not read it, so it can hold kinds of record that they do not know. */
  registry: "HAGGLE_REGISTRY",
  output: "HAGGLE_OUTPUT",
  work: "HAGGLE_TRACE",
  routine: "HAGGLE_TRACE_ROUTINE",
} as const;

export function streamOf([area]: LedgerKey): string {
  if (area === "inbox" || area === "cluster" || area === "journal" || area === "registry") return streams[area];
  throw new Error(`no part of the ledger is named ${area}`);
}

export const CLUSTERED_REPLICAS = 3;
const RETRY_MS = 250;
const RECHECK_MS = 5_000;
const WARN_EVERY_TRIES = 8;
const MAX_OUTPUT_BYTES = 1024 * MEBIBYTE;
const MIN_OUTPUT_BYTES = MEBIBYTE / 4;
const OVER_LIMIT_CODE = 10_047;
const NO_ROOM_CODES = [10_005, 10_023, OVER_LIMIT_CODE];

type Wanted = Partial<StreamConfig> & { name: string };

function wantedStreams(retentionMs: number): Wanted[] {
  const ledger = (area: "inbox" | "cluster" | "journal" | "registry", recordsPerKey: number): Wanted => ({
    name: streams[area],
    subjects: [subjects.ledgerPrefix([area])],
    max_msgs_per_subject: recordsPerKey,
  });
  const trace = (kind: "work" | "routine", mebibytes: number, batches: number): Wanted => ({
    name: streams[kind],
    subjects: [subjects.trace(kind)],
    storage: StorageType.Memory,
    max_bytes: mebibytes * MEBIBYTE,
    max_msgs: batches,
  });
  const output: Wanted = {
    name: streams.output,
    subjects: [subjects.outputTails],
    max_msgs_per_subject: 1,
    max_age: nanos(retentionMs),
  };
  return [
    ledger("cluster", 1),
    ledger("journal", -1),
    ledger("inbox", 1),
    ledger("registry", 1),
    trace("work", 32, 20_000),
    trace("routine", 4, 2_000),
    output,
  ];
}

/** Output gets at most a quarter of the server's room, which shows only in what the server agrees to set aside. */
async function createOutput(link: Link, wanted: Wanted, bytes = MAX_OUTPUT_BYTES): Promise<void> {
  try {
    await link.manager.streams.add({ ...wanted, max_bytes: 4 * bytes });
  } catch (error) {
    if (!hasApiCode(error, ...NO_ROOM_CODES) || bytes <= MIN_OUTPUT_BYTES) throw error;
    return createOutput(link, wanted, bytes / 4);
  }
  await link.manager.streams.update(wanted.name, { max_bytes: bytes });
}

/** A stream that exists keeps what its operator has set, except that it gains replicas when its server gains peers. */
async function ensure(link: Link, wanted: Wanted): Promise<void> {
  const num_replicas = link.nats.info?.cluster ? CLUSTERED_REPLICAS : 1;
  try {
    const { config } = await link.manager.streams.info(wanted.name);
    if (config.num_replicas < num_replicas) await link.manager.streams.update(wanted.name, { num_replicas });
  } catch (error) {
    if (!isMissingStream(error)) throw error;
    const config = { ...wanted, num_replicas };
    await (wanted.name === streams.output ? createOutput(link, config) : link.manager.streams.add(config));
  }
}

/** Makes those that are missing. */
export async function makeStreams(link: Link, retentionMs: number): Promise<void> {
  await Promise.all(wantedStreams(retentionMs).map((wanted) => ensure(link, wanted)));
}

/** Why the streams could not be made. */
export async function explainStreamFailure(link: Link, error: unknown): Promise<string> {
  // What is set aside for output counts, so a server can be over its limit here and still take writes.
  const isOverLimit = hasApiCode(error, OVER_LIMIT_CODE);
  return (await findStoreFault(link)) ?? (isOverLimit ? STORE_AT_LIMIT : messageOf(error));
}

/**
 * Makes the streams, and again after each reconnection, since a restarted server has lost those in memory, and every few
 * seconds, since one may be deleted by hand. It also tells clients whether the store is at its limit.
 */
export function keepStreams(link: Link, retentionMs: number): { made: Promise<void>; cancel: Cancel } {
  let timer: NodeJS.Timeout | undefined;
  let isCancelled = false;
  let announce: () => void;
  const made = new Promise<void>((resolve) => {
    announce = resolve;
  });
  const attemptAfter = (delayMs: number, failures: number): void => {
    clearTimeout(timer);
    if (isCancelled || link.isClosed) return;
    timer = setTimeout(attempt, delayMs, failures);
    if (failures === 0) timer.unref();
  };
  const attempt = async (failures: number): Promise<void> => {
    try {
      await makeStreams(link, retentionMs);
      announce();
      attemptAfter(RECHECK_MS, 0);
    } catch (error) {
      if (failures % WARN_EVERY_TRIES === 2 && link.isConnected && !link.isClosed) {
        const cause = await explainStreamFailure(link, error);
        link.warnSparingly("waiting for JetStream to make the ledger", { cause });
      }
      attemptAfter(RETRY_MS, failures + 1);
    }
  };
  const stopObserving = link.observe(({ kind }) => kind === "reconnected" && attempt(0));
  const stopAnswering = answerLimitQueries(link);
  void attempt(0);
  const cancel = (): void => {
    isCancelled = true;
    clearTimeout(timer);
    stopObserving();
    stopAnswering();
  };
  return { made, cancel };
}
