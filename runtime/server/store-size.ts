import { existsSync, statfsSync } from "node:fs";
import { dirname, resolve } from "node:path";

/** For a disk that cannot be measured from here: more than it is likely to hold, so that the disk is the limit. */
export const UNKNOWN_DISK_BYTES = 2 ** 40;

/** The whole size of the disk that holds `folder`, or will hold it. */
export function diskBytesAt(folder: string): number {
  let path = resolve(folder);
  while (!existsSync(path)) path = dirname(path);
  const { blocks, bsize } = statfsSync(path);
  return blocks * bsize || UNKNOWN_DISK_BYTES;
}
