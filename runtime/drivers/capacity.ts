import { availableParallelism, totalmem } from "node:os";
import { dirname, join } from "node:path";
import type { Resources } from "../../protocol/resources.ts";
import { findOwnCgroup, type OwnCgroup } from "./cgroups.ts";
import { readIfThere } from "./files.ts";

/** The tightest limit on a group or any above it. No limit reads as `max`, as -1 or as a missing file. */
function tightest(group: OwnCgroup | undefined, limitOf: (read: (file: string) => string) => number): number {
  let least = Number.POSITIVE_INFINITY;
  if (!group) return least;
  for (let path = group.path; path.startsWith(group.mount); path = dirname(path)) {
    const limit = limitOf((file) => readIfThere(join(path, file)) ?? "");
    if (limit > 0) least = Math.min(least, limit);
  }
  return least;
}

/** The machine's CPU and memory, or the limits of the container or unit that this process is in, or of `cgroup`. */
export function detectCapacity(root = "/", cgroup?: string): Resources {
  const unified = findOwnCgroup(undefined, root, cgroup);
  const cores = Math.min(
    availableParallelism(),
    tightest(
      findOwnCgroup("cpu", root, cgroup),
      (read) => Number(read("cpu.cfs_quota_us")) / Number(read("cpu.cfs_period_us")),
    ),
    tightest(unified, (read) => {
      const [quota, period] = read("cpu.max").split(" ");
      return Number(quota) / Number(period);
    }),
  );
  const memoryBytes = Math.min(
    totalmem(),
    tightest(findOwnCgroup("memory", root, cgroup), (read) => Number(read("memory.limit_in_bytes"))),
    tightest(unified, (read) => Number(read("memory.max"))),
  );
  return { cpuMillis: Math.round(cores * 1000), memoryBytes };
}
