import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { extract } from "tar-stream";
import { type Bytes, fileError, peek, readBytes, unpacked } from "../../client/files/bytes.ts";
import { limits } from "../../protocol/limits.ts";
import { byName, isClutter } from "./paths.ts";

// Traces that keep one file for each task, in a folder or a tar archive.

const TAR_MAGIC = { text: "ustar", offset: 257 };

export interface ArchiveEntry {
  readonly path: string;
  readonly bytes: Bytes;
}

/** The files in a tar archive, or else the file itself. Each must be read to its end before the next. */
async function* membersOf(file: string): AsyncIterable<ArchiveEntry> {
  const magicEnd = TAR_MAGIC.offset + TAR_MAGIC.text.length;
  const [head, bytes] = await peek(readBytes(file), magicEnd);
  if (head.toString("latin1", TAR_MAGIC.offset, magicEnd) !== TAR_MAGIC.text) return yield { path: file, bytes };
  const archive = extract();
  // A failure anywhere in the pipeline reaches us through the archive.
  pipeline(Readable.from(bytes), archive).catch(() => {});
  try {
    for await (const entry of archive) {
      const path = `${file}/${entry.header.name}`;
      if (entry.header.type !== "file" || entry.header.name.split("/").some(isClutter)) entry.resume();
      else yield { path, bytes: unpacked(Readable.from(entry), path) };
    }
  } catch (error) {
    throw fileError(file, error);
  }
}

/** File names, with as many of their folders as it takes to tell them all apart. */
function namesOf(paths: readonly string[]): string[] {
  const parts = paths.map((path) => path.replace(/\.gz$/, "").split("/"));
  const deepest = parts.reduce((most, { length }) => Math.max(most, length), 0);
  for (let depth = 1; ; depth++) {
    const names = parts.map((steps) => steps.slice(-depth).join("/").slice(-limits.nameLength));
    if (depth >= deepest || new Set(names).size === names.length) return names;
  }
}

/** What `read` makes of each file, in the order of their names, so that an archive gives the same as its folder. */
export async function readEach<T>(
  files: readonly string[],
  read: (member: ArchiveEntry) => Promise<T | undefined>,
): Promise<{ name: string; content: T }[]> {
  const found: { path: string; content: T }[] = [];
  for (const file of files) {
    for await (const member of membersOf(file)) {
      const content = await read(member);
      if (content !== undefined) found.push({ path: member.path, content });
    }
  }
  found.sort((left, right) => byName(left.path, right.path));
  const names = namesOf(found.map(({ path }) => path));
  return found.map(({ path, content }, index) => ({ name: names[index] ?? path, content }));
}
