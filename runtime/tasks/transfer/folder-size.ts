import { lstatSync, opendirSync } from "node:fs";
import { join } from "node:path";
import { attempt } from "../host/files.ts";

const BLOCK_BYTES = 512;
/** The agent does nothing else while it counts. */
const MAX_ENTRIES = 2_000;

export interface FolderSize {
  /** As a tar archive. */
  readonly bytes: number;
  readonly entries: number;
  /** It has more entries than were counted. */
  readonly isPartial: boolean;
}

/** Follows no link. The task may be changing the folder meanwhile. */
export function sizeOfFolder(root: string): FolderSize {
  const size = { bytes: 2 * BLOCK_BYTES, entries: 0, isPartial: false };
  const folders = [root];
  for (const path of folders) {
    const folder = attempt(() => opendirSync(path));
    if (!folder) continue;
    for (let entry = attempt(() => folder.readSync()); entry; entry = attempt(() => folder.readSync())) {
      size.isPartial = size.entries === MAX_ENTRIES;
      if (size.isPartial) break;
      const inner = join(path, entry.name);
      const fileBytes = entry.isFile() ? (attempt(() => lstatSync(inner).size) ?? 0) : 0;
      size.bytes += BLOCK_BYTES * (1 + Math.ceil(fileBytes / BLOCK_BYTES));
      size.entries++;
      if (entry.isDirectory()) folders.push(inner);
    }
    folder.closeSync();
    if (size.isPartial) break;
  }
  return size;
}
