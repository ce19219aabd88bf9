import { existsSync, mkdirSync, rmdirSync, writeFileSync } from "node:fs";
import { basename, dirname, join, relative } from "node:path";
import { readProcess } from "../keeper/processes.ts";
import { attempt, readIfThere } from "./files.ts";

export type CgroupVersion = "v1" | "v2";

/** The group under which each task gets one of its own. */
export interface CgroupHome {
  readonly version: CgroupVersion;
  readonly path: string;
  /** Otherwise its groups only keep track of processes. */
  readonly limitsMemory: boolean;
  /** Where groups can limit CPU, if anywhere. */
  readonly cpuPath?: string;
}

/** A group that can limit and weigh CPU. Under v2 it is the same one that has the memory. */
export type CpuGroup = Pick<CgroupHome, "version" | "path">;

export interface OwnCgroup {
  readonly mount: string;
  readonly path: string;
}

/** In v2 a group that hands controllers down may hold no process, so the agent steps into this leaf. */
const AGENT_LEAF = "haggle-agent";

/** The agent and the keeper weigh as much as ten cores of tasks, so that busy tasks cannot delay a lease. */
const AGENT_WEIGHT_MILLIS = 10_000;

const linesOf = (root: string, name: string): string[] =>
  (readIfThere(join(root, "proc/self", name)) ?? "").split("\n");

/** This process's group in each tree. The v2 tree has one controller, which is "". */
function memberships(root: string): { controllers: string[]; group: string }[] {
  return linesOf(root, "cgroup").flatMap((line) => {
    const [, controllers = "", group] = line.match(/^\d+:([^:]*):(.*)$/) ?? [];
    return group === undefined ? [] : { controllers: controllers.split(","), group };
  });
}

/**
 * This process's group, or the `named` one, for a v1 controller or else in the v2 tree. `root` is the file system's.
 */
export function findOwnCgroup(controller: string | undefined, root = "/", named?: string): OwnCgroup | undefined {
  const own = memberships(root).find(({ controllers }) => controllers.includes(controller ?? ""))?.group;
  if (own === undefined) return undefined;
  const group = named ?? own;
  for (const line of linesOf(root, "mountinfo")) {
    const [mountFields = "", typeFields = ""] = line.split(" - ");
    const [, , , mountedGroup = "", mountPoint = ""] = mountFields.split(" ");
    const [type, , options = ""] = typeFields.split(" ");
    const matches = controller ? type === "cgroup" && options.split(",").includes(controller) : type === "cgroup2";
    const below = matches ? relative(mountedGroup, group) : "..";
    if (!below.startsWith("..")) return { mount: join(root, mountPoint), path: join(root, mountPoint, below) };
  }
  return undefined;
}

/** The folders of a named group, in every tree that has it. */
export function foldersOfCgroup(named: string): string[] {
  return memberships("/")
    .flatMap(({ controllers }) => findOwnCgroup(controllers[0], "/", named)?.path ?? [])
    .filter((path) => existsSync(path));
}

function moveToLeaf(path: string, pid: number): void {
  mkdirSync(join(path, AGENT_LEAF), { recursive: true });
  writeFileSync(join(path, AGENT_LEAF, "cgroup.procs"), String(pid));
}

/** What the process starts from then on is in the named group too, and outlives the agent's own. */
export function moveToCgroup(named: string, pid: number): void {
  for (const path of foldersOfCgroup(named)) moveToLeaf(path, pid);
}

/** One core has the kernel's default weight, and 0 gives the lowest. */
export function setCpuWeight({ version, path }: CpuGroup, cpuMillis: number): void {
  const [file, perCore, min, max] =
    version === "v1" ? ["cpu.shares", 1024, 2, 262_144] : ["cpu.weight", 100, 1, 10_000];
  const weight = Math.min(max, Math.max(min, Math.round((perCore * cpuMillis) / 1000)));
  writeFileSync(join(path, file), String(weight), { flag: "r+" });
}

/** Puts the agent or the keeper ahead of the tasks in `home`, where the system allows it. */
export function prioritize(home: CgroupHome | undefined, pid: number): void {
  const path = home?.cpuPath;
  if (!home || !path) return;
  attempt(() => {
    moveToLeaf(path, pid);
    setCpuWeight({ version: home.version, path: join(path, AGENT_LEAF) }, AGENT_WEIGHT_MILLIS);
  });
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

/** Only where the group was given for tasks, or is the agent's alone, as in a container. */
function handDownMemory(path: string, isGiven: boolean): boolean {
  const lists = (file: string): boolean => /\bmemory\b/.test(readIfThere(join(path, file)) ?? "");
  if (lists("cgroup.subtree_control")) return true;
  const pids = (readIfThere(join(path, "cgroup.procs")) ?? "").split("\n").filter(Boolean).map(Number);
  if (!lists("cgroup.controllers") || !pids.every((pid) => isGiven || pid === 1 || isOurs(pid))) return false;
  attempt(() => {
    for (const pid of pids) moveToLeaf(path, pid);
    writeFileSync(join(path, "cgroup.subtree_control"), "+memory");
  });
  return lists("cgroup.subtree_control");
}

function findWritable(controller: string | undefined, named: string | undefined): string | undefined {
  const own = findOwnCgroup(controller, "/", named)?.path;
  const path = own && basename(own) === AGENT_LEAF ? dirname(own) : own;
  return path && canNestIn(path) ? path : undefined;
}

function handDownCpu(path: string): boolean {
  attempt(() => writeFileSync(join(path, "cgroup.subtree_control"), "+cpu"));
  return /\bcpu\b/.test(readIfThere(join(path, "cgroup.subtree_control")) ?? "");
}

function probe(version: CgroupVersion, named: string | undefined): CgroupHome | undefined {
  const path = findWritable(version === "v1" ? "memory" : undefined, named);
  if (!path) return undefined;
  if (version === "v1") return { version, path, limitsMemory: true, cpuPath: findWritable("cpu", named) };
  const limitsMemory = handDownMemory(path, named !== undefined);
  return { version, path, limitsMemory, cpuPath: limitsMemory && handDownCpu(path) ? path : undefined };
}

const homes = new Map<string, CgroupHome | undefined>();

/** In the `named` group, or else in the agent's own. */
export function findCgroupHome(wanted?: CgroupVersion | "none", named?: string): CgroupHome | undefined {
  if (wanted === "none") return undefined;
  // The memory controller is in one tree only, so v1 has it if v1 is there.
  if (wanted === undefined) return findCgroupHome("v1", named) ?? findCgroupHome("v2", named);
  const key = wanted + (named ?? "");
  if (!homes.has(key)) homes.set(key, probe(wanted, named));
  return homes.get(key);
}
