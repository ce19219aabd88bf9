import { mkdirSync, readdirSync, rmdirSync, statSync, writeFileSync } from "node:fs";
import type { CgroupHome } from "../host/cgroups.ts";
import { attempt, figureIn, readIfThere } from "../host/files.ts";
import type { MemoryKill } from "./memory-kill.ts";
import { listProcesses, newestPid, type ProcessId, type ProcessInfo, readProcess, readProcesses } from "./processes.ts";
import { MARK_VARIABLE, monotonicMs, type TaskLimits } from "./protocol.ts";

/** Every process of one task, wherever it has wandered. */
export interface ProcessTree {
  /** `everyProcess` lets several trees share one reading of /proc. */
  members(everyProcess?: () => ProcessInfo[]): ProcessInfo[];
  /** Memory that the kernel cannot simply drop, so no file cache. */
  memoryBytes(members: readonly ProcessInfo[]): number;
  /** Undefined unless the kernel has killed one of them for memory. */
  memoryKill(): MemoryKill | undefined;
  /** True if nothing is left of it. It then holds nothing of the system's any more. */
  dissolve(): boolean;
}

function sumProcessMemory(members: readonly ProcessInfo[]): number {
  let kibibytes = 0;
  for (const { pid } of members) {
    const status = readIfThere(`/proc/${pid}/status`);
    kibibytes += figureIn(status, "RssAnon") + figureIn(status, "RssShmem");
  }
  return kibibytes * 1024;
}

/** A charge can fail when the group is this far below its limit: one huge page. */
const LIMIT_SLACK_BYTES = 2 * 2 ** 20;

const CGROUP_NAMES = {
  // Moving one thread through `tasks` spares the machine-wide lock that `cgroup.procs` takes.
  v1: { joinFile: "tasks", events: "memory.oom_control", anonymous: "total_rss", shared: "total_shmem" },
  v2: { joinFile: "cgroup.procs", events: "memory.events", anonymous: "anon", shared: "shmem" },
} as const;

/** Creates the group, and gives the file to which a process writes 0 to enter it. */
export function createCgroup({ version, path }: CgroupHome, limitBytes: number | undefined): string {
  mkdirSync(path, { recursive: true });
  if (limitBytes !== undefined) {
    const set = (file: string, value: number): void => writeFileSync(`${path}/${file}`, `${value}`, { flag: "r+" });
    set(version === "v1" ? "memory.limit_in_bytes" : "memory.max", limitBytes);
    // These exist only where swap is accounted for.
    attempt(() => (version === "v1" ? set("memory.memsw.limit_in_bytes", limitBytes) : set("memory.swap.max", 0)));
  }
  return `${path}/${CGROUP_NAMES[version].joinFile}`;
}

/** The group and any that the task made inside it, innermost first. */
function groupsAt(path: string): string[] {
  const hasInner = (attempt(() => statSync(path).nlink) ?? 0) > 2;
  const entries = (hasInner && attempt(() => readdirSync(path, { withFileTypes: true }))) || [];
  return [...entries.flatMap((entry) => (entry.isDirectory() ? groupsAt(`${path}/${entry.name}`) : [])), path];
}

function removeGroup(path: string): boolean {
  const remove = (): boolean => {
    rmdirSync(path);
    return true;
  };
  return attempt(remove) ?? false;
}

class CgroupTree implements ProcessTree {
  private kill: MemoryKill | undefined;

  constructor(private readonly group: CgroupHome) {}

  members(): ProcessInfo[] {
    const listed = groupsAt(this.group.path).flatMap((path) => readIfThere(`${path}/cgroup.procs`)?.split("\n") ?? []);
    return readProcesses(listed.filter(Boolean).map(Number));
  }

  memoryBytes(members: readonly ProcessInfo[]): number {
    const { version, path, limitsMemory } = this.group;
    if (!limitsMemory) return sumProcessMemory(members);
    const stat = readIfThere(`${path}/memory.stat`);
    return figureIn(stat, CGROUP_NAMES[version].anonymous) + figureIn(stat, CGROUP_NAMES[version].shared);
  }

  memoryKill(): MemoryKill | undefined {
    const { version, path, limitsMemory } = this.group;
    if (this.kill || !limitsMemory) return this.kill;
    const events = readIfThere(`${path}/${CGROUP_NAMES[version].events}`);
    // `oom_kill` counts every killer. Under v2, `oom` counts this group's own; v1 tells only if it has been at its limit.
    if (figureIn(events, "oom_kill") === 0) return undefined;
    const bytesIn = (file: string): number => Number(readIfThere(`${path}/memory.${file}`) ?? 0);
    const isOwn =
      version === "v2"
        ? figureIn(events, "oom") > 0
        : Math.max(bytesIn("max_usage_in_bytes"), bytesIn("memsw.max_usage_in_bytes")) >=
          bytesIn("limit_in_bytes") - LIMIT_SLACK_BYTES;
    this.kill = isOwn ? "task" : "node";
    return this.kill;
  }

  dissolve(): boolean {
    const { version, path } = this.group;
    // The count of kills goes with the group.
    this.memoryKill();
    // The kernel removes only an empty group, so this is the quickest way to ask.
    if (removeGroup(path)) return true;
    // With no member left, a thread may still be freeing its memory.
    const isEmptying =
      version === "v1" ? readIfThere(`${path}/tasks`) : figureIn(readIfThere(`${path}/cgroup.events`), "populated");
    if (isEmptying || this.members().length > 0) return false;
    for (const group of groupsAt(path)) removeGroup(group);
    return true;
  }
}

/** Too short a time for pids to go all the way round. */
const YOUNG_MS = 1_000;

/** Without cgroups: the task's session, whatever carries its mark or was a member before, and their descendants. */
class SessionTree implements ProcessTree {
  private known = new Map<number, number>();
  /** A task that is about to start will have only pids above the newest. */
  private readonly pidBefore = newestPid();
  readonly memoryBytes = sumProcessMemory;

  constructor(
    private readonly mark: string,
    private readonly shell: ProcessId,
    private readonly youngUntilMs: number,
  ) {}

  members(everyProcess?: () => ProcessInfo[]): ProcessInfo[] {
    const { shell, pidBefore } = this;
    const onlyHigherPids = monotonicMs() < this.youngUntilMs && newestPid() >= pidBefore;
    const candidates = (everyProcess?.() ?? listProcesses(onlyHigherPids ? pidBefore + 1 : 1))
      .filter(({ pid, startTicks }) => pid !== shell.pid && startTicks >= shell.startTicks)
      .sort((left, right) => left.startTicks - right.startTicks || left.pid - right.pid);
    const sessionIsOurs = (readProcess(shell.pid)?.startTicks ?? shell.startTicks) === shell.startTicks;
    const found = new Map<number, number>();
    const members = candidates.filter(({ pid, parent, session, startTicks }) => {
      const belongs =
        (sessionIsOurs && session === shell.pid) ||
        found.has(parent) ||
        this.known.get(pid) === startTicks ||
        // Reading an environment is slow, and a routine measurement can do without.
        (!everyProcess && readIfThere(`/proc/${pid}/environ`)?.includes(`${MARK_VARIABLE}=${this.mark}\0`));
      if (belongs) found.set(pid, startTicks);
      return belongs;
    });
    this.known = found;
    return members;
  }

  memoryKill(): undefined {
    return undefined;
  }

  dissolve(): boolean {
    return this.members().length === 0;
  }
}

export function treeOf({ cgroup, mark }: TaskLimits, shell: ProcessId, isAdopted: boolean): ProcessTree {
  return cgroup ? new CgroupTree(cgroup) : new SessionTree(mark, shell, isAdopted ? 0 : monotonicMs() + YOUNG_MS);
}
