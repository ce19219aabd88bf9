import { existsSync, statfsSync } from "node:fs";
import { dirname, resolve } from "node:path";

/** For a disk that cannot be measured from here: more than it is likely to hold, so that the disk is the limit. */
export const UNKNOWN_DISK_BYTES = 2 ** 40;

/** The path itself, or else the folder above it in which it would be made. */
export function nearestExisting(path: string): string {
  return existsSync(path) ? path : nearestExisting(dirname(resolve(path)));
}

/** The whole size of the disk that holds `folder`, or will hold it. */
export function diskBytesAt(folder: string): number {
  const { blocks, bsize } = statfsSync(nearestExisting(folder));
  return blocks * bsize || UNKNOWN_DISK_BYTES;
}
