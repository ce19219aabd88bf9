import { setTimeout as sleep } from "node:timers/promises";
import { z } from "zod";
import { ClusterError, messageOf } from "../../protocol/errors.ts";
import { defineFormat, encodeInPieces } from "../../protocol/wire/codec.ts";
import { audienceOf, type Envelope } from "../../protocol/wire/envelope.ts";
import { subjects, type TraceKind } from "../../protocol/wire/subjects.ts";
import { isRoutine, type TraceRecord, toTraceRecord, traceRecordSchema } from "../../protocol/wire/trace.ts";
import { isMissingStream } from "./failures.ts";
import type { Link } from "./link.ts";
import { streams } from "./streams.ts";

const batchFormat = defineFormat({
  schema: z.object({ records: z.array(traceRecordSchema), /** Left out since the last batch. */ omitted: z.number() }),
  upgraders: [],
});

const FLUSH_MS = 50;
/** What one process may record in a second, and how many seconds' worth it may save up for a burst. */
const TRACE_BYTES_PER_SECOND = 500_000;
const BURST_SECONDS = 8;
const RECORDS_PER_FLUSH = 2_000;

/** Records the messages that one process's agents receive. Past its budget it only counts them. */
export class TraceRecorder {
  private arrivals: [envelope: Envelope, receiver: string, timeMs: number][] = [];
  private readonly lastCommands = new Map<string, string>();
  private omitted = 0;
  private budgetBytes = TRACE_BYTES_PER_SECOND * BURST_SECONDS;
  private budgetedAtMs = performance.now();
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly link: Link) {}

  record(envelope: Envelope, receiver: string): void {
    // Clients poll, and their questions would crowd out what the agents say to each other.
    const audience = audienceOf(envelope.message.type);
    if (audience === "query" || (audience === "command" && this.lastCommands.get(receiver) === envelope.id)) return;
    if (audience === "command") this.lastCommands.set(receiver, envelope.id ?? "");
    this.timer ??= setTimeout(() => this.flush(), FLUSH_MS);
    if (this.budgetBytes <= 0 || this.arrivals.length >= RECORDS_PER_FLUSH) this.omitted++;
    else this.arrivals.push([envelope, receiver, preciseWallMs()]);
  }

  flush(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    const records = this.arrivals.map((arrival) => toTraceRecord(...arrival));
    this.arrivals = [];
    this.publish(
      "work",
      records.filter((record) => !isRoutine(record)),
    );
    this.publish("routine", records.filter(isRoutine));
    const nowMs = performance.now();
    const earned = ((nowMs - this.budgetedAtMs) / 1000) * TRACE_BYTES_PER_SECOND;
    this.budgetBytes = Math.min(this.budgetBytes + earned, TRACE_BYTES_PER_SECOND * BURST_SECONDS);
    this.budgetedAtMs = nowMs;
  }

  private publish(kind: TraceKind, all: readonly TraceRecord[]): void {
    const omitted = kind === "work" ? this.omitted : 0;
    if (all.length === 0 && omitted === 0) return;
    this.omitted -= omitted;
    const encode = (records: readonly TraceRecord[]): Uint8Array =>
      batchFormat.encode({ records: [...records], omitted: records[0] === all[0] ? omitted : 0 });
    for (const batch of encodeInPieces(all, encode)) {
      this.budgetBytes -= batch.length;
      if (batch.length <= this.link.largestMessageBytes) this.link.publish(subjects.trace(kind), batch);
    }
  }
}

let wallOffsetMs = performance.timeOrigin;

/** A negotiation takes less than the millisecond that `Date` can show. This follows `Date` when the clock is set. */
function preciseWallMs(): number {
  const nowMs = performance.now();
  if (Math.abs(wallOffsetMs + nowMs - Date.now()) > 20) wallOffsetMs = Date.now() - nowMs;
  return wallOffsetMs + nowMs;
}

export interface TraceOptions {
  /** After the stored records, go on with new ones until `signal` aborts or the connection is closed. */
  readonly follow?: boolean;
  /** Include the upkeep that an idle cluster sends too. */
  readonly routine?: boolean;
  /** Leave out what is already stored. */
  readonly fromNow?: boolean;
  readonly signal?: AbortSignal;
  /** Told how many messages busy agents did not record. */
  readonly onOmitted?: (count: number) => void;
  /** Told of each batch of messages that is left out because it cannot be read. */
  readonly onUnreadable?: (problem: string) => void;
}

const POLL_MS = 100;
const BATCHES_IN_FLIGHT = 32;

/** Reads one stream by number. That costs the server no state, so a slow reader holds nothing up. */
class TraceCursor {
  private next: number | undefined;
  private streamCreated: string | undefined;

  constructor(
    private readonly link: Link,
    private readonly stream: string,
    private readonly options: TraceOptions,
  ) {}

  async readNewInto(records: TraceRecord[]): Promise<void> {
    const api = this.link.manager.streams;
    const { state, created } = await api.info(this.stream);
    if (this.next === undefined) this.next = this.options.fromNow ? state.last_seq + 1 : 1;
    else if (created !== this.streamCreated) this.next = 1;
    this.streamCreated = created;
    for (this.next = Math.max(this.next, state.first_seq); this.next <= state.last_seq; ) {
      const first: number = this.next;
      const length = Math.min(BATCHES_IN_FLIGHT, state.last_seq - first + 1);
      const asked = Array.from({ length }, (_, index) => api.getMessage(this.stream, { seq: first + index }));
      for (const stored of await Promise.all(asked)) {
        const batch = stored && batchFormat.decode(stored.data);
        if (batch && "problem" in batch) this.options.onUnreadable?.(batch.problem);
        if (!batch || "problem" in batch) continue;
        for (const record of batch.value.records) records.push(record);
        if (batch.value.omitted > 0) this.options.onOmitted?.(batch.value.omitted);
      }
      this.next = first + length;
    }
  }
}

/** The stored records in order of time, and then, with `follow`, each new lot in order of time. */
export async function* readTrace(link: Link, options: TraceOptions = {}): AsyncIterable<TraceRecord> {
  const names = options.routine ? [streams.work, streams.routine] : [streams.work];
  const cursors = names.map((name) => new TraceCursor(link, name, options));
  while (!options.signal?.aborted && !link.isClosed) {
    const records: TraceRecord[] = [];
    try {
      for (const cursor of cursors) await cursor.readNewInto(records);
    } catch (error) {
      if (!options.follow && !isMissingStream(error))
        throw new ClusterError(`cannot read the trace: ${messageOf(error)}`);
    }
    yield* records.sort((left, right) => left.time - right.time);
    if (!options.follow) return;
    await sleep(POLL_MS);
  }
}
