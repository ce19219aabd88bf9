import { millis } from "@nats-io/transport-node";
import { RELEASE } from "../../protocol/compat/release.ts";
import { ClusterError } from "../../protocol/errors.ts";
import { PROBE_SUBJECT } from "../nats/disk-health.ts";
import type { Link } from "../nats/link.ts";
import { type RawRecord, readToEnd, streamInfoOf } from "../nats/stored.ts";
import { streams } from "../nats/streams.ts";
import { AREAS, type BackupSummary, RecordCounter } from "./contents.ts";
import { writeBackupFile } from "./file.ts";
import { findMarks } from "./marks.ts";

/**
 * Masters go on writing meanwhile. Retention erases a job from the inbox before its rows leave the journal, and a
 * compaction writes rows again before it erases them. So with the journal read to its end, and the inbox after it, no
 * job that had ended lacks its result.
 */
async function* readLedger(link: Link, tally: RecordCounter): AsyncIterable<RawRecord> {
  for (const area of AREAS) {
    // Masters of the first release make no registry.
    if ((area === "registry" || area === "output") && !(await streamInfoOf(link, streams[area]))) continue;
    for await (const record of readToEnd(link, streams[area])) {
      if (record.subject === PROBE_SUBJECT) continue;
      tally.add(record);
      yield record;
    }
  }
}

export async function backUp(link: Link, path: string): Promise<BackupSummary & { readonly bytes: number }> {
  if (!(await streamInfoOf(link, streams.journal))) {
    throw new ClusterError("there is nothing to back up: no master has made a ledger on this server yet");
  }
  if ((await findMarks(link)).size > 0) {
    throw new ClusterError('a restore is under way, or was interrupted. Let "haggle restore" finish first.');
  }
  const retentionMs = millis((await streamInfoOf(link, streams.output))?.config.max_age ?? 0);
  const header = { createdAt: new Date().toISOString(), release: RELEASE, retentionMs };
  const tally = new RecordCounter();
  const bytes = await writeBackupFile(path, header, readLedger(link, tally));
  return { createdAt: header.createdAt, ...tally.counts, bytes };
}
