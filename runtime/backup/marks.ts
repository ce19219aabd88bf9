import { ledgerFormat } from "../../protocol/ledger/format.ts";
import { ledgerKeys } from "../../protocol/ledger/records.ts";
import { subjects } from "../../protocol/wire/subjects.ts";
import type { Link } from "../nats/link.ts";
import { readFirst } from "../nats/stored.ts";
import { streams } from "../nats/streams.ts";
import { placeOf } from "./contents.ts";

// While a queue is being restored, its journal starts with a mark, and no master serves it.

/** The `writeId` of a mark names the backup. */
export function markIdOf(checksum: string): string {
  return `restoring/${checksum}`;
}

/** The `writeId` of each mark, by queue. */
export async function findMarks(link: Link): Promise<Map<string, string>> {
  const { state } = await link.manager.streams.info(streams.journal, { subjects_filter: ">" });
  const marks = new Map<string, string>();
  for (const subject of Object.keys(state.subjects ?? {})) {
    const queue = placeOf(subject)?.queue ?? "";
    const first = await readFirst(link, streams.journal, subjects.ledgerKey(ledgerKeys.journal(queue)));
    const decoded = first && ledgerFormat.decode(first.data);
    const record = decoded && "value" in decoded ? decoded.value : undefined;
    if (record?.kind === "journal" && record.isRestoring) marks.set(queue, record.writeId);
  }
  return marks;
}
