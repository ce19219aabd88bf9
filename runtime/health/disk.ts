import { constants, type StatsFs } from "node:fs";
import { access, rm, stat, statfs, writeFile } from "node:fs/promises";
import { MEBIBYTE } from "../../protocol/units.ts";
import { errorCodeOf } from "../private-files.ts";

/** A disk is full below the lesser of the amount and the share, and has room again above twice that. */
const MIN_FREE = { bytes: 32 * MEBIBYTE, inodes: 1_000, share: 0.05 };
const RECOVERY_FACTOR = 2;
const HANGS_AFTER_MS = 30_000;
/** Only a write shows a quota, a failing disk or one that hangs. */
const WRITE_EVERY_MS = 60_000;

const FAULTS: Readonly<Record<string, string>> = {
  ENOSPC: "is full",
  EDQUOT: "is over its quota",
  EROFS: "is read-only",
  EACCES: "may not be written by this agent",
  EPERM: "may not be written by this agent",
};

/** One that a node writes in, and the folder that users know it by. */
export interface WatchedFolder {
  readonly path: string;
  readonly shownAs: string;
  /** It is made again when it is needed. */
  readonly mayBeMissing?: boolean;
}

/** By device, so that nodes which share a process and a disk take turns. */
const writtenAtMs = new Map<number, number>();

function shortageOf({ bavail, blocks, bsize, ffree, files }: StatsFs, factor: number): string | undefined {
  // A file system that has no fixed number of blocks or inodes reports 0 of 0.
  if (bavail * bsize < factor * Math.min(MIN_FREE.bytes, MIN_FREE.share * blocks * bsize)) return "is full";
  if (ffree < factor * Math.min(MIN_FREE.inodes, MIN_FREE.share * files)) return "is out of inodes";
  return undefined;
}

async function tryWrite(folder: string): Promise<void> {
  const path = `${folder}/.write-check`;
  try {
    await writeFile(path, "\n", { flush: true });
  } finally {
    await rm(path, { force: true });
  }
}

/** Whether a node can write its state. It never blocks the agent, and has one check under way at most. */
export class DiskCheck {
  problem: string | undefined;
  private running: Promise<void> | undefined;
  private current: WatchedFolder | undefined;

  constructor(
    private readonly folders: readonly WatchedFolder[],
    private readonly onChange: () => void,
    private readonly hangsAfterMs = HANGS_AFTER_MS,
  ) {}

  /** With `mustWrite` it takes nothing on trust. Resolves when it knows, or the disk counts as hanging. */
  run(mustWrite = false): Promise<void> {
    this.running ??= new Promise((resolve) => {
      const timer = setTimeout(() => {
        this.set(`the disk of ${this.current?.shownAs} does not answer`);
        resolve();
      }, this.hangsAfterMs).unref();
      void this.findProblem(mustWrite).then((problem) => {
        clearTimeout(timer);
        this.running = undefined;
        this.set(problem);
        resolve();
      });
    });
    return this.running;
  }

  private set(problem: string | undefined): void {
    if (problem === this.problem) return;
    this.problem = problem;
    this.onChange();
  }

  private async findProblem(mustWrite: boolean): Promise<string | undefined> {
    for (const folder of this.folders) {
      this.current = folder;
      const { path, shownAs } = folder;
      try {
        const stats = await statfs(path);
        await access(path, constants.W_OK);
        const shortage = shortageOf(stats, this.problem ? RECOVERY_FACTOR : 1);
        if (shortage) return `the disk of ${shownAs} ${shortage}`;
        const disk = (await stat(path)).dev;
        const isDue = performance.now() - (writtenAtMs.get(disk) ?? Number.NEGATIVE_INFINITY) >= WRITE_EVERY_MS;
        if (isDue) writtenAtMs.set(disk, performance.now());
        if (isDue || mustWrite || this.problem) await tryWrite(path);
      } catch (error) {
        const code = errorCodeOf(error) ?? "";
        if (code === "ENOENT" && folder.mayBeMissing) continue;
        if (code === "ENOENT" || code === "ENOTDIR") return `${shownAs} is gone: put it back, or restart the agent`;
        return `the disk of ${shownAs} ${FAULTS[code] ?? `fails with ${code}`}`;
      }
    }
    return undefined;
  }
}
