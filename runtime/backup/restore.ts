import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { WriteResult } from "../../agents/ports.ts";
import { hasCapability } from "../../protocol/compat/capabilities.ts";
import { releaseOf } from "../../protocol/compat/release.ts";
import { ClusterError, InputError } from "../../protocol/errors.ts";
import { ledgerFormat } from "../../protocol/ledger/format.ts";
import { type JournalRecord, type LedgerRecord, ledgerKeys, RESTORED_WRITE_ID } from "../../protocol/ledger/records.ts";
import { formatBytes, quoted } from "../../protocol/units.ts";
import { subjects } from "../../protocol/wire/subjects.ts";
import { JetStreamLedger } from "../nats/ledger.ts";
import type { Link } from "../nats/link.ts";
import {
  type ClusterRecords,
  isLive,
  type RawRecord,
  readClusterRecords,
  readFirst,
  serverClock,
} from "../nats/stored.ts";
import { explainStreamFailure, makeStreams, streams } from "../nats/streams.ts";
import { type BackupSummary, placeOf, RecordCounter } from "./contents.ts";
import type { BackupFile } from "./file.ts";
import { findMarks, markIdOf } from "./marks.ts";
import { Publisher } from "./publisher.ts";

const RETRY_MS = 250;
const STREAM_TRIES = 20;
const WRITE_TRIES = 5;

/** What one pass over the file finds, before anything is written. */
interface Inventory {
  readonly tally: RecordCounter;
  readonly queues: Set<string>;
  /** By queue, the subject of its last job. */
  readonly lastJobs: Map<string, string>;
}

async function takeInventory(backup: BackupFile, maxBytes: number): Promise<Inventory> {
  const inventory: Inventory = { tally: new RecordCounter(), queues: new Set(), lastJobs: new Map() };
  for await (const record of backup.records()) {
    const { subject, data } = record;
    const place = placeOf(subject);
    if (!place) throw new InputError(`${backup.path} holds a record that is not Haggle's: ${quoted(subject)}`);
    if (data.length > maxBytes) {
      throw new ClusterError(
        `${backup.path} holds a record of ${formatBytes(data.length)}, and the NATS server takes ${formatBytes(maxBytes)}: raise its max_payload`,
      );
    }
    inventory.tally.add(record);
    if (place.queue === undefined) continue;
    inventory.queues.add(place.queue);
    if (place.kind === "job") inventory.lastJobs.set(place.queue, subject);
  }
  return inventory;
}

/** Servers that have just started take a moment to elect their leaders. */
async function makeStreamsPatiently(link: Link, retentionMs: number): Promise<void> {
  for (let tries = 1; ; tries++) {
    try {
      return await makeStreams(link, retentionMs);
    } catch (error) {
      if (tries >= STREAM_TRIES)
        throw new ClusterError(`cannot make the ledger: ${await explainStreamFailure(link, error)}`);
      await sleep(RETRY_MS);
    }
  }
}

function checkMasters({ globalLeases }: ClusterRecords): void {
  const unable = globalLeases.find((each) => isLive(each) && !hasCapability(each.lease, "restore"))?.lease;
  if (!unable) return;
  throw new ClusterError(
    `global master ${quoted(unable.holder)} runs release ${releaseOf(unable)}, which would start jobs before their results are back. Stop or upgrade it, and restore again.`,
  );
}

/** The steps are those of "How a restore works" in docs/design/faults.md. */
class Restore {
  private readonly ledger: JetStreamLedger;
  private readonly markId: string;

  constructor(
    private readonly link: Link,
    private readonly backup: BackupFile,
    private readonly inventory: Inventory,
  ) {
    this.ledger = new JetStreamLedger(link);
    this.markId = markIdOf(backup.checksum);
  }

  async run(onFirstWrite: () => void): Promise<void> {
    const cluster = await this.readCluster();
    checkMasters(cluster);
    const oldMarks = await findMarks(this.link);
    const queues = await this.chooseQueues(cluster, oldMarks);

    onFirstWrite();
    const marks = new Map<string, number>();
    for (const queue of queues) marks.set(queue, await this.mark(queue, oldMarks.get(queue)));
    await this.vacateGlobalLeases();
    await this.copyRecords(marks);
    for (const queue of queues) await this.append(queue, { writeId: RESTORED_WRITE_ID + randomUUID() });
    for (const [queue, revision] of marks) await this.eraseJournal(queue, revision + 1);
  }

  private async readCluster(): Promise<ClusterRecords> {
    const { ts } = await this.link.manager.streams.info(streams.cluster);
    return readClusterRecords(this.link, serverClock(ts));
  }

  /** All of them, but for those that an interrupted restore of this backup had already handed back to the masters. */
  private async chooseQueues(cluster: ClusterRecords, oldMarks: ReadonlyMap<string, string>): Promise<string[]> {
    const { link, inventory } = this;
    const isResumed = [...oldMarks.values()].includes(this.markId);
    const chosen: string[] = [];
    for (const queue of new Set([...inventory.queues, ...cluster.queues.map(({ name }) => name), ...oldMarks.keys()])) {
      const holds = async (filter: string): Promise<boolean> => !!(await readFirst(link, streams.inbox, filter));
      const anyJob = subjects.ledgerPrefix([...ledgerKeys.inbox(queue), "job"]);
      if (oldMarks.has(queue) || !(await holds(anyJob))) chosen.push(queue);
      else if (!isResumed || !(await holds(inventory.lastJobs.get(queue) ?? anyJob))) {
        throw new ClusterError(
          `queue ${quoted(queue)} already holds jobs, which a restore would lose. Restore into an empty store: stop the NATS servers, move their store folders away, and start them again. Under "haggle dev" that folder is dev/nats in HAGGLE_HOME.`,
        );
      }
    }
    return chosen;
  }

  private async mark(queue: string, oldMarkId: string | undefined): Promise<number> {
    // Erase another backup's jobs, which would run again without their rows. Keep jobs submitted since a try of this one.
    if (oldMarkId !== undefined && oldMarkId !== this.markId) {
      await this.link.manager.streams.purge(streams.inbox, { filter: subjects.ledgerPrefix(ledgerKeys.inbox(queue)) });
    }
    const revision = await this.append(queue, { writeId: this.markId, isRestoring: true });
    await this.eraseJournal(queue, revision);
    return revision;
  }

  /** Their holders drop their queues, read them again, and find the marks. */
  private async vacateGlobalLeases(): Promise<void> {
    for (const { lease: first, revision } of (await this.readCluster()).globalLeases) {
      let current: { record: LedgerRecord; revision: number } | undefined = { record: first, revision };
      while (current?.record.kind === "global-lease" && !current.record.vacant) {
        const result = await this.write({ ...current.record, vacant: true }, current.revision);
        current = result.status === "conflict" ? result.current : undefined;
      }
    }
  }

  private async copyRecords(marks: ReadonlyMap<string, number>): Promise<void> {
    const publisher = new Publisher(this.link);
    for await (const record of this.backup.records()) {
      const { area, kind, queue } = placeOf(record.subject) ?? {};
      if (kind === "global-lease") continue;
      if (queue !== undefined) {
        if (marks.has(queue)) await publisher.put(record);
      } else if (area === "output") await publisher.put(record);
      else if (kind !== "cell-lease") await publisher.putIfAbsent(record);
      else for (const lease of vacated(record)) await publisher.putIfAbsent(lease);
    }
    await publisher.flush();
  }

  /** Unconditional, since waiting masters write claims in between. */
  private async append(queue: string, batch: Pick<JournalRecord, "writeId" | "isRestoring">): Promise<number> {
    const result = await this.write({ kind: "journal", queue, jobs: [], tasks: [], ...batch }, undefined);
    if (result.status !== "written") throw new Error(`the journal of queue ${quoted(queue)} refused a write`);
    return result.revision;
  }

  private async eraseJournal(queue: string, belowRevision: number): Promise<void> {
    const isErased = await new Promise((done) => this.ledger.erase(ledgerKeys.journal(queue), belowRevision, done));
    if (!isErased) throw new Error(`the journal of queue ${quoted(queue)} could not be trimmed`);
  }

  private async write(record: LedgerRecord, expectedRevision: number | undefined): Promise<WriteResult> {
    for (let tries = 0; tries < WRITE_TRIES; tries++) {
      const result = await new Promise<WriteResult>((done) => this.ledger.write(record, expectedRevision, done));
      if (result.status === "refused") throw new Error(result.detail);
      if (result.status !== "unknown") return result;
    }
    throw new Error("the ledger does not answer");
  }
}

/** A cell's lease tells global masters to wait for that cell's tasks. Its holder may be gone. */
function vacated({ subject, data }: RawRecord): RawRecord[] {
  const decoded = ledgerFormat.decode(data);
  if ("problem" in decoded || decoded.value.kind !== "cell-lease") return [];
  return [{ subject, data: ledgerFormat.encode({ ...decoded.value, vacant: true }) }];
}

/** After `onFirstWrite`, a failure leaves the queues waiting for another restore. */
export async function restore(link: Link, backup: BackupFile, onFirstWrite: () => void): Promise<BackupSummary> {
  const inventory = await takeInventory(backup, link.largestMessageBytes);
  await makeStreamsPatiently(link, backup.header.retentionMs);
  await new Restore(link, backup, inventory).run(onFirstWrite);
  return { createdAt: backup.header.createdAt, ...inventory.tally.counts };
}
