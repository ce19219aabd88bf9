import { constants } from "node:fs";
import { chmod, lchown, lstat, mkdir, open, readdir, readlink, symlink, writeFile } from "node:fs/promises";
import { join, posix } from "node:path";
import { extract, type Header, type Pack, pack } from "tar-stream";
import { PRIVATE_FILE, PRIVATE_FOLDER } from "../host/state-paths.ts";
import type { Account } from "../keeper/protocol.ts";

const PERMISSIONS = 0o777;
const READ_BYTES = 256 * 1024;

interface Sink {
  readonly destroyed: boolean;
  write(data: Uint8Array): boolean;
  on(event: "drain" | "close", listener: () => void): unknown;
  off(event: "drain" | "close", listener: () => void): unknown;
}

/** Waits until the sink has room again, or is closed. */
async function writeTo(sink: Sink, data: Uint8Array): Promise<void> {
  if (sink.destroyed) throw new Error("the transfer has stopped");
  if (sink.write(data)) return;
  await new Promise<void>((resolve) => {
    const proceed = (): void => {
      sink.off("drain", proceed);
      sink.off("close", proceed);
      resolve();
    };
    sink.on("drain", proceed);
    sink.on("close", proceed);
  });
}

async function addFile(archive: Pack, path: string, name: string, owner: Account | undefined): Promise<void> {
  const file = await open(path, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK);
  try {
    const { uid, size, mode, mtime } = await file.stat();
    // The agent may be root, and must not carry off a file that the task could only link to.
    if (owner && uid !== owner.uid) throw new Error(`${name} in the checkpoint belongs to another user`);
    const entry = archive.entry({ name, type: "file", size, mode, mtime }).on("error", () => {});
    for await (const data of file.createReadStream({ autoClose: false, highWaterMark: READ_BYTES })) {
      await writeTo(entry, data);
    }
    await new Promise<void>((resolve) => entry.on("close", resolve).end(undefined));
  } finally {
    await file.close();
  }
}

async function addFolder(archive: Pack, root: string, prefix: string, owner: Account | undefined): Promise<void> {
  for (const entry of await readdir(join(root, prefix), { withFileTypes: true })) {
    const name = posix.join(prefix, entry.name);
    const path = join(root, name);
    if (entry.isFile()) await addFile(archive, path, name, owner);
    else if (entry.isSymbolicLink()) archive.entry({ name, type: "symlink", linkname: await readlink(path) });
    else if (entry.isDirectory()) {
      archive.entry({ name, type: "directory", mode: (await lstat(path)).mode });
      await addFolder(archive, root, name, owner);
    }
  }
}

/** A tar archive of the files, folders and links in `root`. It follows no link, and leaves out pipes and sockets. */
export function packFolder(root: string, owner: Account | undefined): AsyncIterable<Uint8Array> {
  const archive = pack();
  addFolder(archive, root, "", owner).then(
    () => archive.finalize(),
    (error) => archive.destroy(error),
  );
  return archive as AsyncIterable<Uint8Array>;
}

/**
 * Unpacks an archive into a new folder that only the agent may enter. Each entry must be new, and sit directly in a
 * folder that this same archive made, so no name or link can lead outside.
 */
export class Unpacker {
  private readonly archive = extract();
  private readonly folderModes = new Map<string, number>();
  private readonly unpacked: Promise<void>;

  constructor(
    private readonly root: string,
    private readonly owner: Account | undefined,
  ) {
    this.archive.on("error", () => {});
    this.unpacked = this.unpack();
    this.unpacked.catch(() => this.archive.destroy());
  }

  async write(data: Uint8Array): Promise<void> {
    await writeTo(this.archive, data).catch(() => this.unpacked);
  }

  async finish(): Promise<void> {
    this.archive.end(undefined);
    await this.unpacked;
    // Last, and innermost first, as a folder may be read-only.
    for (const [name, mode] of [...this.folderModes].reverse()) await chmod(join(this.root, name), mode);
  }

  /** Resolves when nothing more will be written. */
  async abort(): Promise<void> {
    this.archive.destroy(new Error("the transfer has stopped"));
    await this.unpacked.catch(() => {});
  }

  private async unpack(): Promise<void> {
    const entries = this.archive[Symbol.asyncIterator]();
    await mkdir(this.root, { mode: PRIVATE_FOLDER });
    for await (const entry of { [Symbol.asyncIterator]: () => entries }) {
      await this.create(entry.header, entry as AsyncIterable<Uint8Array>);
      entry.resume();
    }
  }

  private async create(header: Header, content: AsyncIterable<Uint8Array>): Promise<void> {
    const name = header.name.replace(/\/$/, "");
    const parts = name.split("/");
    const isPlain = parts.every((part) => part !== "" && part !== "." && part !== "..");
    if (!isPlain || (parts.length > 1 && !this.folderModes.has(posix.dirname(name)))) {
      throw new Error(`${JSON.stringify(header.name)} would be outside the checkpoint folder`);
    }
    const path = join(this.root, name);
    if (header.type === "symlink") await symlink(header.linkname, path);
    else if (header.type === "directory") {
      await mkdir(path, { mode: PRIVATE_FOLDER });
      this.folderModes.set(name, header.mode & PERMISSIONS);
    } else if (header.type === "file") {
      const file = await open(path, "wx", PRIVATE_FILE);
      try {
        for await (const data of content) await file.appendFile(data);
        await file.chmod(header.mode & PERMISSIONS);
        await file.utimes(header.mtime, header.mtime);
      } finally {
        await file.close();
      }
    } else throw new Error(`${JSON.stringify(name)} is not a file, folder or symbolic link`);
    if (this.owner) await lchown(path, this.owner.uid, this.owner.gid);
  }
}

/** Packs and unpacks one file in the new folder `root`. The first archive of a process takes four times as long. */
export async function warmUp(root: string): Promise<void> {
  const packed = join(root, "packed");
  await mkdir(packed, { recursive: true, mode: PRIVATE_FOLDER });
  await writeFile(join(packed, "data"), Buffer.alloc(READ_BYTES + 1));
  const unpacker = new Unpacker(join(root, "unpacked"), undefined);
  for await (const piece of packFolder(packed, undefined)) await unpacker.write(piece);
  await unpacker.finish();
}
