import { JetStreamApiCodes } from "@nats-io/jetstream";
import { MEBIBYTE } from "../../protocol/units.ts";
import { hasApiCode } from "../nats/failures.ts";
import type { Link } from "../nats/link.ts";
import type { RawRecord } from "../nats/stored.ts";

const MAX_UNACKNOWLEDGED_RECORDS = 64;
const MAX_UNACKNOWLEDGED_BYTES = 4 * MEBIBYTE;
const ACKNOWLEDGE_WITHIN_MS = 10_000;

/** Writes records in order, several at a time. None is sent twice, since a repeat would arrive out of order. */
export class Publisher {
  private writes: Promise<unknown>[] = [];
  private bytes = 0;

  constructor(private readonly link: Link) {}

  put(record: RawRecord): Promise<void> {
    return this.add(record, this.send(record));
  }

  putIfAbsent(record: RawRecord): Promise<void> {
    const { StreamWrongLastSequence, StreamWrongLastSequenceUnknown } = JetStreamApiCodes;
    const write = this.send(record, 0).catch((error) => {
      if (!hasApiCode(error, StreamWrongLastSequence, StreamWrongLastSequenceUnknown)) throw error;
    });
    return this.add(record, write);
  }

  /** Resolves when all so far are stored. */
  async flush(): Promise<void> {
    const { writes } = this;
    [this.writes, this.bytes] = [[], 0];
    await Promise.all(writes);
  }

  private send({ subject, data }: RawRecord, lastSubjectSequence?: number): Promise<unknown> {
    const options = { timeout: ACKNOWLEDGE_WITHIN_MS, retries: 1, expect: { lastSubjectSequence } };
    return this.link.stream.publish(subject, data, options);
  }

  private async add({ data }: RawRecord, write: Promise<unknown>): Promise<void> {
    // `flush` reports the failure.
    write.catch(() => {});
    this.writes.push(write);
    this.bytes += data.length;
    if (this.writes.length >= MAX_UNACKNOWLEDGED_RECORDS || this.bytes >= MAX_UNACKNOWLEDGED_BYTES) await this.flush();
  }
}
