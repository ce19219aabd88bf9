import { setTimeout as sleep } from "node:timers/promises";
import { JetStreamApiCodes, type StoredMsg } from "@nats-io/jetstream";
import type { Cancel, Ledger, LedgerEntry, LedgerWatcher, WriteResult } from "../../agents/ports.ts";
import { messageOf } from "../../protocol/errors.ts";
import { ledgerFormat } from "../../protocol/ledger/format.ts";
import { keyOf, type LedgerKey, type LedgerRecord } from "../../protocol/ledger/records.ts";
import { formatBytes } from "../../protocol/units.ts";
import { subjects } from "../../protocol/wire/subjects.ts";
import { areDisksFull, HOW_TO_FREE_DISK, STORE_AT_LIMIT } from "./disk-health.ts";
import { forbiddenText, foundNoListener, hasApiCode, isForbidden } from "./failures.ts";
import { API_TIMEOUT_MS, type Link } from "./link.ts";
import { streamOf } from "./streams.ts";
import { LedgerWatch } from "./watch.ts";

const DISK_FULL = `the ledger's disk is full: ${HOW_TO_FREE_DISK}`;
const RETRY_MS = 50;
/** Headers count towards the server's limit. */
const HEADER_BYTES = 200;
/** The account's limit, and the server's. */
const AT_LIMIT_CODES = [10_002, 10_023, 10_047];
const STORE_FAILED_CODE = 10_077;

/** The ledger on JetStream. A revision is a record's sequence number in its stream. */
export class JetStreamLedger implements Ledger {
  private lastWriteWasAnswered = true;
  private diskCheck: Promise<boolean> | undefined;

  constructor(private readonly link: Link) {}

  write(record: LedgerRecord, expectedRevision: number | undefined, done: (result: WriteResult) => void): void {
    void this.store(record, expectedRevision).then((result) => {
      if (result.status !== "refused") this.lastWriteWasAnswered = result.status !== "unknown";
      done(result);
    });
  }

  watch(prefix: LedgerKey, watcher: LedgerWatcher): Cancel {
    const watch = new LedgerWatch(this.link, prefix, watcher);
    return () => watch.cancel();
  }

  erase(key: LedgerKey, belowRevision: number | undefined, done: (erased: boolean) => void): void {
    // To JetStream a bound of 0 or 1 means no bound.
    const hasNothingBelow = belowRevision !== undefined && belowRevision <= 1;
    const options = { filter: subjects.ledgerKey(key), seq: belowRevision };
    const erasing = hasNothingBelow ? Promise.resolve() : this.link.manager.streams.purge(streamOf(key), options);
    erasing.then(
      () => done(true),
      () => done(false),
    );
  }

  /** Asks the stream's leader, so it misses no acknowledged write. Throws if there is no sound answer. */
  async read(key: LedgerKey): Promise<LedgerEntry | undefined> {
    const stored = await this.readLast(key);
    if (!stored) return undefined;
    const decoded = ledgerFormat.decode(stored.data);
    if ("problem" in decoded) throw new Error(`the record at ${stored.subject} is unreadable: ${decoded.problem}`);
    return { revision: stored.seq, record: decoded.value };
  }

  private readLast(key: LedgerKey): Promise<StoredMsg | null> {
    return this.link.manager.streams.getMessage(streamOf(key), { last_by_subj: subjects.ledgerKey(key) });
  }

  private async store(record: LedgerRecord, expectedRevision: number | undefined): Promise<WriteResult> {
    const bytes = ledgerFormat.encode(record);
    const limit = this.link.largestMessageBytes - HEADER_BYTES;
    if (bytes.length > limit) {
      return {
        status: "refused",
        detail: `a record of ${formatBytes(bytes.length)} is over the limit of ${formatBytes(limit)}`,
      };
    }
    // Only a write that is never sent is certainly not written, so the one that found the disk full stays unknown.
    if (!this.lastWriteWasAnswered && this.link.isConnected && (await this.checkDisks())) {
      return { status: "refused", detail: DISK_FULL };
    }
    const deadlineMs = performance.now() + API_TIMEOUT_MS;
    while (performance.now() < deadlineMs && !this.link.isClosed) {
      const result = this.link.isConnected ? await this.tryOnce(keyOf(record), bytes, expectedRevision) : undefined;
      if (result) return result;
      await sleep(RETRY_MS);
    }
    return { status: "unknown" };
  }

  private checkDisks(): Promise<boolean> {
    this.diskCheck ??= areDisksFull(this.link).finally(() => {
      this.diskCheck = undefined;
    });
    return this.diskCheck;
  }

  /** Gives nothing if the record was certainly not written, and may be in a moment. */
  private async tryOnce(key: LedgerKey, bytes: Uint8Array, expected?: number): Promise<WriteResult | undefined> {
    try {
      const options = { timeout: API_TIMEOUT_MS, expect: { lastSubjectSequence: expected } };
      const { seq } = await this.link.stream.publish(subjects.ledgerKey(key), bytes, options);
      return { status: "written", revision: seq };
    } catch (error) {
      if (isForbidden(error)) return { status: "refused", detail: forbiddenText(this.link) };
      // As while a server starts or a leader is elected.
      if (foundNoListener(error)) return undefined;
      if (hasApiCode(error, ...AT_LIMIT_CODES)) return { status: "refused", detail: STORE_AT_LIMIT };
      if (hasApiCode(error, STORE_FAILED_CODE)) {
        return { status: "refused", detail: `the ledger's disk is full (NATS says: ${messageOf(error)})` };
      }
      const { StreamWrongLastSequence, StreamWrongLastSequenceUnknown } = JetStreamApiCodes;
      const isConflict = hasApiCode(error, StreamWrongLastSequence, StreamWrongLastSequenceUnknown);
      return isConflict ? this.explainConflict(key, expected) : { status: "unknown" };
    }
  }

  private async explainConflict(key: LedgerKey, expected?: number): Promise<WriteResult | undefined> {
    try {
      const stored = await this.readLast(key);
      // A replicated stream also refuses while another write to the key is under way.
      if ((stored?.seq ?? 0) === expected) return undefined;
      const decoded = stored && ledgerFormat.decode(stored.data);
      const current = decoded && "value" in decoded ? { revision: stored.seq, record: decoded.value } : undefined;
      return { status: "conflict", current };
    } catch {
      return { status: "unknown" };
    }
  }
}
