import { randomUUID } from "node:crypto";
import { accessSync, constants, readdirSync, readFileSync, statSync } from "node:fs";
import { chmod, readdir, rename, rm, rmdir } from "node:fs/promises";
import { delimiter, resolve } from "node:path";
import { errorCodeOf } from "../../private-files.ts";
import { PRIVATE_FOLDER } from "./state-paths.ts";

export const BASIC_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";

/** With one more name, a path stays well within the 4,096 bytes that Linux takes. */
const MAX_NESTED_PATH_BYTES = 1_024;

/** For calls on what may vanish at any moment, such as a process. Undefined if the system refuses. */
export function attempt<T>(call: () => T): T | undefined {
  try {
    return call();
  } catch (error) {
    if (errorCodeOf(error) === undefined) throw error;
    return undefined;
  }
}

export function readIfThere(path: string): string | undefined {
  return attempt(() => readFileSync(path, "utf8"));
}

export function listIfThere(folder: string): string[] {
  return attempt(() => readdirSync(folder)) ?? [];
}

/** From the kernel's files of `name value` lines. */
export function figureIn(text: string | undefined, name: string): number {
  return Number(text?.match(new RegExp(`^${name}:?\\s+(\\d+)`, "m"))?.[1] ?? 0);
}

export function isFolder(path: string): boolean {
  return attempt(() => statSync(path).isDirectory()) ?? false;
}

export function isExecutable(path: string): boolean {
  const permits = (): boolean => {
    if (!statSync(path, { throwIfNoEntry: false })?.isFile()) return false;
    accessSync(path, constants.X_OK);
    return true;
  };
  return attempt(permits) ?? false;
}

/** The files that a shell would try for `command`, in order. */
export function candidatesFor(command: string, path: string, cwd: string): string[] {
  const folders = command.includes("/") ? [""] : path.split(delimiter);
  return folders.map((folder) => resolve(cwd, folder, command));
}

export function findProgram(name: string): string | undefined {
  return candidatesFor(name, [process.env.PATH, BASIC_PATH].filter(Boolean).join(delimiter), "/").find(isExecutable);
}

/** Makes every folder writable, and moves those that lie too deep for a path up to the top. Names may be any bytes. */
async function makeRemovable(top: string): Promise<void> {
  // Root needs no permission, and would follow a link that another task has just put in a folder's place.
  const open = async (path: string | Buffer): Promise<void> => {
    if (process.getuid?.() !== 0) await chmod(path, PRIVATE_FOLDER);
  };
  await open(top);
  const folders = [Buffer.from(top)];
  for (let folder = folders.pop(); folder; folder = folders.pop()) {
    for (const entry of await readdir(folder, { withFileTypes: true, encoding: "buffer" })) {
      if (!entry.isDirectory()) continue;
      const path = Buffer.concat([folder, Buffer.from("/"), entry.name]);
      await open(path);
      const place =
        path.length - Buffer.byteLength(top) > MAX_NESTED_PATH_BYTES ? Buffer.from(`${top}/${randomUUID()}`) : path;
      if (place !== path) await rename(path, place);
      folders.push(place);
    }
  }
}

/** Also removes the read-only folders that some build tools leave, and folders of any depth. Follows no link. */
export async function removeTree(path: string): Promise<void> {
  try {
    // Most are empty. Even so, the call may wait for the disk.
    await rmdir(path);
  } catch (error) {
    if (errorCodeOf(error) === "ENOENT") return;
    // If this fails, `rm` still removes what it can, and says why not the rest.
    if (["ENOTEMPTY", "EEXIST"].includes(errorCodeOf(error) ?? "")) await makeRemovable(path).catch(() => {});
    await rm(path, { recursive: true, force: true });
  }
}
