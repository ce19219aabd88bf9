import { existsSync, mkdirSync, rmdirSync, writeFileSync } from "node:fs";
import { basename, dirname, join, relative } from "node:path";
import { attempt, readIfThere } from "./files.ts";
import { readProcess } from "./keeper/processes.ts";

export type CgroupVersion = "v1" | "v2";

/** The group under which each task gets one of its own. */
export interface CgroupHome {
  readonly version: CgroupVersion;
  readonly path: string;
  /** Otherwise its groups only keep track of processes. */
  readonly limitsMemory: boolean;
}

export interface OwnCgroup {
  readonly mount: string;
  readonly path: string;
}

/** In v2 a group that hands controllers down may hold no process, so the agent steps into this leaf. */
const AGENT_LEAF = "haggle-agent";

/** This process's group for a v1 controller, or else in the v2 tree. `root` is the file system's. */
export function findOwnCgroup(controller: string | undefined, root = "/"): OwnCgroup | undefined {
  const linesOf = (name: string): string[] => (readIfThere(join(root, "proc/self", name)) ?? "").split("\n");
  const group = linesOf("cgroup")
    .map((line) => line.match(/^\d+:([^:]*):(.*)$/))
    .find((match) => match?.[1]?.split(",").includes(controller ?? ""))?.[2];
  if (group === undefined) return undefined;
  for (const line of linesOf("mountinfo")) {
    const [mountFields = "", typeFields = ""] = line.split(" - ");
    const [, , , mountedGroup = "", mountPoint = ""] = mountFields.split(" ");
    const [type, , options = ""] = typeFields.split(" ");
    const matches = controller ? type === "cgroup" && options.split(",").includes(controller) : type === "cgroup2";
    const below = matches ? relative(mountedGroup, group) : "..";
    if (!below.startsWith("..")) return { mount: join(root, mountPoint), path: join(root, mountPoint, below) };
  }
  return undefined;
}

function canNestIn(path: string): boolean {
  const probe = join(path, `haggle-probe-${process.pid}`);
  const nests = (): boolean => {
    mkdirSync(probe, { recursive: true });
    rmdirSync(probe);
    return true;
  };
  return existsSync(path) && (attempt(nests) ?? false);
}

function isOurs(pid: number): boolean {
  const parent = readProcess(pid)?.parent ?? 0;
  return pid === process.pid || (parent > 1 && isOurs(parent)) || parent === process.pid;
}

/** Only where the group is the agent's alone, as in a container or a unit with `Delegate=yes`. */
function handDownMemory(path: string): boolean {
  const lists = (file: string): boolean => /\bmemory\b/.test(readIfThere(join(path, file)) ?? "");
  if (lists("cgroup.subtree_control")) return true;
  const pids = (readIfThere(join(path, "cgroup.procs")) ?? "").split("\n").filter(Boolean).map(Number);
  if (!lists("cgroup.controllers") || !pids.every((pid) => pid === 1 || isOurs(pid))) return false;
  attempt(() => {
    mkdirSync(join(path, AGENT_LEAF), { recursive: true });
    for (const pid of pids) writeFileSync(join(path, AGENT_LEAF, "cgroup.procs"), String(pid));
    writeFileSync(join(path, "cgroup.subtree_control"), "+memory");
  });
  return lists("cgroup.subtree_control");
}

function probe(version: CgroupVersion): CgroupHome | undefined {
  const own = findOwnCgroup(version === "v1" ? "memory" : undefined)?.path;
  const path = own && basename(own) === AGENT_LEAF ? dirname(own) : own;
  if (!path || !canNestIn(path)) return undefined;
  return { version, path, limitsMemory: version === "v1" || handDownMemory(path) };
}

const homes = new Map<CgroupVersion, CgroupHome | undefined>();

export function findCgroupHome(wanted?: CgroupVersion | "none"): CgroupHome | undefined {
  if (wanted === "none") return undefined;
  // The memory controller is in one tree only, so v1 has it if v1 is there.
  if (wanted === undefined) return findCgroupHome("v1") ?? findCgroupHome("v2");
  if (!homes.has(wanted)) homes.set(wanted, probe(wanted));
  return homes.get(wanted);
}
