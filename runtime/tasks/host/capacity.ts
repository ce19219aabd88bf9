import { availableParallelism, totalmem } from "node:os";
import { dirname, join } from "node:path";
import type { Resources } from "../../../protocol/resources.ts";
import { findOwnCgroup, type OwnCgroup } from "./cgroups.ts";
import { figureIn, readIfThere } from "./files.ts";

/** Reads a file of one cgroup. A missing file is empty. */
type Read = (file: string) => string;

/** A group and those above it, innermost first. */
function ancestry(group: OwnCgroup | undefined): Read[] {
  const readers: Read[] = [];
  if (!group) return readers;
  for (let path = group.path; path.startsWith(group.mount); path = dirname(path)) {
    readers.push((file) => readIfThere(join(path, file))?.trim() ?? "");
  }
  return readers;
}

/** No limit reads as `max`, as -1 or as a missing file. */
function tightest(limits: readonly number[]): number {
  return Math.min(...limits.filter((limit) => limit > 0));
}

/** From the kernel's lists, such as `0-3,8`. */
function parseCpuList(list: string | undefined): number[] {
  return Array.from((list ?? "").matchAll(/(\d+)(?:-(\d+))?/g)).flatMap(([, first, last = first]) =>
    Array.from({ length: Number(last) - Number(first) + 1 }, (_, offset) => Number(first) + offset),
  );
}

function cpusetOf(root: string, cgroup?: string): number[] {
  const lists = [
    ...ancestry(findOwnCgroup("cpuset", root, cgroup)).map((read) => read("cpuset.effective_cpus")),
    ...ancestry(findOwnCgroup(undefined, root, cgroup)).map((read) => read("cpuset.cpus.effective")),
  ];
  return parseCpuList(lists.find(Boolean));
}

/**
 * How many CPUs tasks may be scheduled on. On Linux `availableParallelism` will not do: from Node.js 22 it applies
 * the agent's own quota, rounded down.
 */
function countCpus(root: string, cgroup?: string): number {
  const status = readIfThere(join(root, "proc/self/status"));
  const affinity = parseCpuList(status?.match(/^Cpus_allowed_list:(.*)$/m)?.[1]);
  if (affinity.length === 0) return availableParallelism();
  // An affinity mask may include CPUs that are offline or not plugged in.
  const online = parseCpuList(readIfThere(join(root, "sys/devices/system/cpu/online"))).length;
  const cpuset = cpusetOf(root, cgroup);
  // Tasks in another group leave the agent's cpuset behind, but inherit a narrower mask, as from `taskset`.
  const isPinned = cgroup === undefined || affinity.length < tightest([cpusetOf(root).length, online]);
  const inherited = isPinned ? affinity.filter((cpu) => cpuset.length === 0 || cpuset.includes(cpu)) : [];
  const count = tightest([online, cpuset.length, inherited.length]);
  return Number.isFinite(count) ? count : affinity.length;
}

/** The machine's CPU and memory, or the limits of the container or unit that this process is in, or of `cgroup`. */
export function detectCapacity(root = "/", cgroup?: string): Resources {
  const groups = (controller?: string): Read[] => ancestry(findOwnCgroup(controller, root, cgroup));
  const unified = groups();
  const cores = tightest([
    countCpus(root, cgroup),
    ...groups("cpu").map((read) => Number(read("cpu.cfs_quota_us")) / Number(read("cpu.cfs_period_us"))),
    ...unified.map((read) => {
      const [quota, period] = read("cpu.max").split(" ");
      return Number(quota) / Number(period);
    }),
  ]);
  const memoryBytes = tightest([
    totalmem(),
    // The second also covers the groups above a container, which it cannot see.
    ...groups("memory").flatMap((read) => [
      Number(read("memory.limit_in_bytes")),
      figureIn(read("memory.stat"), "hierarchical_memory_limit"),
    ]),
    // Above `memory.high` the kernel throttles a group almost to a halt.
    ...unified.flatMap((read) => [Number(read("memory.max")), Number(read("memory.high"))]),
  ]);
  return { cpuMillis: Math.round(cores * 1000), memoryBytes };
}
