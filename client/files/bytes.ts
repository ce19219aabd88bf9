import { createReadStream } from "node:fs";
import { pipeline } from "node:stream";
import { createGunzip } from "node:zlib";
import { InputError, messageOf } from "../../protocol/errors.ts";

export type Bytes = AsyncIterable<Buffer>;

const CAUSES = new Map([
  ["ENOENT", "no such file"],
  ["ENOTDIR", "no such file"],
  ["EISDIR", "is a folder, not a file"],
  ["EACCES", "permission denied"],
  ["Z_BUF_ERROR", "the gzip data ends too early; the file was cut off"],
  ["Z_DATA_ERROR", "the gzip data is damaged"],
]);

/** Names the file, and says in plain words why it could not be read. */
export function fileError(name: string, error: unknown): InputError {
  if (error instanceof InputError) return error;
  const code = error instanceof Error && "code" in error ? String(error.code) : "";
  return new InputError(`${name}: ${CAUSES.get(code) ?? messageOf(error)}`);
}

export function isStandardInput(path: string): boolean {
  return path === "-" || path === "/dev/stdin";
}

/** What messages call the file. */
export function displayName(path: string): string {
  return isStandardInput(path) ? "<stdin>" : path;
}

/** At least the first `length` bytes, if there are so many, and then the whole stream from its start. */
export async function peek(bytes: Bytes, length: number): Promise<[head: Buffer, whole: Bytes]> {
  const iterator = bytes[Symbol.asyncIterator]();
  let head = Buffer.alloc(0);
  while (head.length < length) {
    const next = await iterator.next();
    if (next.done) break;
    head = Buffer.concat([head, next.value]);
  }
  async function* whole(): Bytes {
    try {
      yield head;
      yield* { [Symbol.asyncIterator]: () => iterator };
    } finally {
      await iterator.return?.();
    }
  }
  return [head, whole()];
}

/** Unpacks gzip, which is told by its first bytes and not by a file's name. */
export async function* unpacked(bytes: Bytes, name: string): Bytes {
  try {
    const [head, whole] = await peek(bytes, 2);
    // A failure anywhere in the pipeline reaches us through its last stream.
    yield* head[0] === 0x1f && head[1] === 0x8b ? pipeline(whole, createGunzip(), () => {}) : whole;
  } catch (error) {
    throw fileError(name, error);
  }
}

/** The content of a file, or of standard input for `-`. */
export async function* readBytes(path: string): Bytes {
  if (path.includes("\0")) throw new InputError(`${JSON.stringify(path)}: no such file`);
  yield* unpacked(isStandardInput(path) ? process.stdin : createReadStream(path), displayName(path));
}
