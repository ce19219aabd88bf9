import { lstatSync, opendirSync } from "node:fs";
import { join } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import { attempt } from "../host/files.ts";

const BLOCK_BYTES = 512;
/** The agent does nothing else while it counts this many. */
const ENTRIES_AT_ONCE = 2_000;

export interface FolderSize {
  /** As a tar archive. */
  readonly bytes: number;
  readonly entries: number;
  /** It has more entries than were counted. */
  readonly isPartial: boolean;
}

/** Yields the size so far between batches, and last the whole. Follows no link in it. The task may be changing it. */
function* count(root: string): Generator<FolderSize> {
  let [bytes, entries] = [2 * BLOCK_BYTES, 0];
  const folders = [root];
  for (const path of folders) {
    const folder = attempt(() => opendirSync(path));
    if (!folder) continue;
    try {
      for (let entry = attempt(() => folder.readSync()); entry; entry = attempt(() => folder.readSync())) {
        if (entries > 0 && entries % ENTRIES_AT_ONCE === 0) yield { bytes, entries, isPartial: true };
        const inner = join(path, entry.name);
        const fileBytes = entry.isFile() ? (attempt(() => lstatSync(inner).size) ?? 0) : 0;
        bytes += BLOCK_BYTES * (1 + Math.ceil(fileBytes / BLOCK_BYTES));
        entries++;
        if (entry.isDirectory()) folders.push(inner);
      }
    } finally {
      folder.closeSync();
    }
  }
  yield { bytes, entries, isPartial: false };
}

/** As much as can be counted at once. */
export function sizeOfFolder(root: string): FolderSize {
  const [first] = count(root);
  return first as FolderSize;
}

export async function wholeSizeOfFolder(root: string): Promise<FolderSize> {
  const sizes = count(root);
  for (;;) {
    const size: FolderSize = sizes.next().value;
    if (!size.isPartial) return size;
    await nextTurn();
  }
}
