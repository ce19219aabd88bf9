import { createHash, randomUUID } from "node:crypto";
import { rmSync } from "node:fs";
import { type FileHandle, open, realpath, rename, stat } from "node:fs/promises";
import { dirname } from "node:path";
import { z } from "zod";
import { ClusterError, InputError, messageOf } from "../../protocol/errors.ts";
import { MEBIBYTE } from "../../protocol/units.ts";
import type { RawRecord } from "../nats/stored.ts";
import { errorCodeOf } from "../private-files.ts";

// The layout is in docs/reference/formats.md.

const MAGIC = "haggle-backup ";
const VERSION = 1;
const CHECKSUM_BYTES = 32;
const LENGTHS_BYTES = 8;
const CHUNK_BYTES = MEBIBYTE;
const MAX_HEADER_BYTES = 4096;
/** No NATS server takes a larger message. */
const MAX_RECORD_BYTES = 65 * MEBIBYTE;
const GZIP_MAGIC = "\x1f\x8b";

const headerSchema = z.object({
  createdAt: z.iso.datetime(),
  release: z.string(),
  /** Of output tails, for a restore that has to make their stream. */
  retentionMs: z.number().min(0),
});
export type BackupHeader = z.infer<typeof headerSchema>;

function fileError(path: string, error: unknown, missing: string): Error {
  const causes: Record<string, string> = {
    ENOENT: missing,
    ENOTDIR: missing,
    EACCES: "permission denied",
    EROFS: "a read-only file system",
    ENAMETOOLONG: "the name is too long",
  };
  const cause = causes[errorCodeOf(error) ?? ""];
  if (cause) return new InputError(`${path}: ${cause}`);
  if (errorCodeOf(error) === "ENOSPC") return new ClusterError(`${path}: its disk is full`);
  return error instanceof InputError ? error : new ClusterError(`${path}: ${messageOf(error)}`);
}

/** Looks before it opens, since opening a pipe would wait for its other end. */
async function openRegularFile(path: string): Promise<FileHandle> {
  const stats = await stat(path);
  if (stats.isFile()) return open(path);
  throw new InputError(`${path}: ${stats.isDirectory() ? "a folder" : "a pipe or device"}, and a backup is a file`);
}

async function readAt(file: FileHandle, position: number, length: number): Promise<Buffer> {
  const { buffer, bytesRead } = await file.read(Buffer.alloc(length), 0, length, position);
  return buffer.subarray(0, bytesRead);
}

/** Follows a link, and lets a backup replace only an earlier one: a slip of the hand must not cost another file. */
async function resolveTarget(path: string): Promise<string> {
  const file = await openRegularFile(path).catch((error) =>
    errorCodeOf(error) === "ENOENT" ? undefined : Promise.reject(error),
  );
  if (!file) return path;
  const start = await readAt(file, 0, MAGIC.length).finally(() => file.close());
  if (MAGIC.startsWith(start.toString("latin1"))) return realpath(path);
  throw new InputError(`${path} exists and is not a backup, so it is not replaced`);
}

async function* chunksOf(header: BackupHeader, records: AsyncIterable<RawRecord>): AsyncIterable<Buffer> {
  let parts: Uint8Array[] = [Buffer.from(`${MAGIC}${VERSION}\n${JSON.stringify(header)}\n`)];
  let bytes = 0;
  for await (const { subject, data } of records) {
    const [lengths, name] = [Buffer.alloc(LENGTHS_BYTES), Buffer.from(subject)];
    lengths.writeUInt32BE(name.length, 0);
    lengths.writeUInt32BE(data.length, 4);
    parts.push(lengths, name, data);
    bytes += LENGTHS_BYTES + name.length + data.length;
    if (bytes < CHUNK_BYTES) continue;
    yield Buffer.concat(parts);
    [parts, bytes] = [[], 0];
  }
  yield Buffer.concat(parts);
}

/** The file appears whole or not at all, and only its owner can read it. Gives its size in bytes. */
export async function writeBackupFile(
  path: string,
  header: BackupHeader,
  records: AsyncIterable<RawRecord>,
): Promise<number> {
  const fail = (error: unknown): Promise<never> => Promise.reject(fileError(path, error, "no such folder"));
  const target = await resolveTarget(path).catch(fail);
  const draft = `${dirname(target)}/.haggle-backup-${randomUUID()}.draft`;
  const file = await open(draft, "wx", 0o600).catch(fail);
  const discard = (): void => rmSync(draft, { force: true });
  process.once("exit", discard);
  try {
    const hash = createHash("sha256");
    for await (const chunk of chunksOf(header, records)) {
      hash.update(chunk);
      await file.writeFile(chunk).catch(fail);
    }
    await file.writeFile(hash.digest()).catch(fail);
    await file.sync().catch(fail);
    await rename(draft, target).catch(fail);
    await syncFolder(dirname(target));
    return (await file.stat()).size;
  } finally {
    await file.close();
    discard();
    process.off("exit", discard);
  }
}

async function syncFolder(path: string): Promise<void> {
  // Not every file system can.
  const folder = await open(path).catch(() => undefined);
  await folder?.sync().catch(() => {});
  await folder?.close();
}

async function* readChunks(file: FileHandle, from: number, to: number): AsyncIterable<Buffer> {
  for (let position = from; position < to; position += CHUNK_BYTES) {
    yield await readAt(file, position, Math.min(CHUNK_BYTES, to - position));
  }
}

function checkVersion(path: string, start: string): void {
  if (start === "") throw new InputError(`${path} is empty`);
  if (start.startsWith(GZIP_MAGIC)) throw new InputError(`${path} is compressed: unpack it with gunzip first`);
  if (!MAGIC.startsWith(start.slice(0, MAGIC.length))) {
    throw new InputError(`${path} is not a file that "haggle backup" wrote`);
  }
  const version = Number(/^\S+ (\d{1,9})\n/.exec(start)?.[1]);
  if (version > VERSION) {
    throw new InputError(`${path} is a backup of format ${version}, and this release reads ${VERSION}: upgrade Haggle`);
  }
}

function parseHeader(line: string): BackupHeader | undefined {
  try {
    return headerSchema.parse(JSON.parse(line));
  } catch {
    return undefined;
  }
}

const damaged = (path: string, cause: string): InputError =>
  new InputError(`${path} is cut short or damaged: ${cause}. Use another backup.`);

/** A backup whose checksum is right. It stays open, so a newer backup that takes its name changes nothing. */
export class BackupFile {
  private constructor(
    readonly path: string,
    readonly header: BackupHeader,
    readonly checksum: string,
    private readonly file: FileHandle,
    private readonly extent: readonly [from: number, to: number],
  ) {}

  static async open(path: string): Promise<BackupFile> {
    let file: FileHandle | undefined;
    try {
      file = await openRegularFile(path);
      const start = (await readAt(file, 0, MAX_HEADER_BYTES)).toString("latin1");
      checkVersion(path, start);
      const end = Math.max(0, (await file.stat()).size - CHECKSUM_BYTES);
      const hash = createHash("sha256");
      for await (const chunk of readChunks(file, 0, end)) hash.update(chunk);
      const checksum = await readAt(file, end, CHECKSUM_BYTES);
      if (!hash.digest().equals(checksum)) throw damaged(path, "its checksum does not match");
      const [first = "", second = ""] = start.split("\n");
      const header = parseHeader(second);
      if (!header) throw damaged(path, "its header cannot be read");
      return new BackupFile(path, header, checksum.toString("hex"), file, [first.length + second.length + 2, end]);
    } catch (error) {
      await file?.close();
      throw fileError(path, error, "no such file");
    }
  }

  async *records(): AsyncIterable<RawRecord> {
    let rest = Buffer.alloc(0);
    for await (const chunk of readChunks(this.file, ...this.extent)) {
      rest = Buffer.concat([rest, chunk]);
      while (rest.length >= LENGTHS_BYTES) {
        const dataAt = LENGTHS_BYTES + rest.readUInt32BE(0);
        const end = dataAt + rest.readUInt32BE(4);
        if (end > MAX_RECORD_BYTES) throw damaged(this.path, "a record is too long");
        if (rest.length < end) break;
        yield { subject: rest.toString("utf8", LENGTHS_BYTES, dataAt), data: rest.subarray(dataAt, end) };
        rest = rest.subarray(end);
      }
    }
    if (rest.length > 0) throw damaged(this.path, "its last record is incomplete");
  }

  close(): Promise<void> {
    return this.file.close();
  }
}
