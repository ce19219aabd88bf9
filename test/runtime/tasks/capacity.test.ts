import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { MEBIBYTE } from "../../../protocol/units.ts";
import { detectCapacity } from "../../../runtime/tasks/host/capacity.ts";
import { temporaryFolder } from "./support.ts";

/** An agent in the v2 group /agent of a machine with 64 CPUs. */
function capacityWith(files, cgroup = undefined) {
  const root = temporaryFolder();
  const machine = {
    "proc/self/cgroup": "0::/agent",
    "proc/self/mountinfo": "30 22 0:26 / /cg rw - cgroup2 cgroup2 rw",
    "proc/self/status": "Name:\tnode\nCpus_allowed_list:\t0-63",
    "sys/devices/system/cpu/online": "0-63",
  };
  for (const [path, text] of Object.entries({ ...machine, ...files })) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), `${text}\n`);
  }
  return detectCapacity(root, cgroup);
}
const affinity = (list) => ({ "proc/self/status": `Cpus_allowed_list:\t${list}` });

test.for([
  ["a quota of one and a half", { "cg/agent/cpu.max": "150000 100000" }, 1500],
  ["a quota with another period", { "cg/agent/cpu.max": "625000 50000" }, 12_500],
  ["a quota above its cpuset", { "cg/agent/cpu.max": "800000 100000", ...affinity("2-3,9") }, 3000],
  ["a mask with CPUs that are not plugged in", affinity("0-239"), 64_000],
])("the CPU of an agent with %s is exact", ([, files, cpuMillis]) => {
  expect(capacityWith(files).cpuMillis).toBe(cpuMillis);
});

test.for([
  ["the agent's quota", { "cg/agent/cpu.max": "100000 100000" }, 64_000],
  ["the agent's cpuset", { "cg/agent/cpuset.cpus.effective": "0", ...affinity("0") }, 64_000],
  ["their own cpuset", { "cg/batch/tasks/cpuset.cpus.effective": "4-11" }, 8000],
  ["a cpuset above them", { "cg/batch/cpuset.cpus.effective": "4-7,12" }, 5000],
  ["a mask that they inherit", { "cg/batch/cpuset.cpus.effective": "4-7", ...affinity("0-5") }, 2000],
])("tasks in a group of their own get the right CPU under %s", ([, files, cpuMillis]) => {
  expect(capacityWith(files, "/batch/tasks").cpuMillis).toBe(cpuMillis);
});

test("memory stops where the kernel would throttle", () => {
  const files = { "cg/agent/memory.max": 256 * MEBIBYTE, "cg/agent/memory.high": 192 * MEBIBYTE };
  expect(capacityWith(files).memoryBytes).toBe(192 * MEBIBYTE);
});

test("a v1 container is held to the memory of a parent that it cannot see", () => {
  const { memoryBytes } = capacityWith({
    "proc/self/cgroup": "4:memory:/pod/box",
    "proc/self/mountinfo": "1 0 0:1 /pod/box /cg ro - cgroup cgroup rw,memory",
    "cg/memory.limit_in_bytes": "9223372036854771712",
    "cg/memory.stat": `cache 0\nhierarchical_memory_limit ${96 * MEBIBYTE}`,
  });
  expect(memoryBytes).toBe(96 * MEBIBYTE);
});
