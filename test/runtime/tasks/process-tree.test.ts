import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { dirname, join } from "node:path";
import { describe, expect, test } from "vitest";
import { detectCapacity } from "../../../runtime/tasks/host/capacity.ts";
import { findCgroupHome } from "../../../runtime/tasks/host/cgroups.ts";
import { requires } from "../../support/requires.ts";
import { isRunning, openNode, temporaryFolder, until } from "./support.ts";

const MEBIBYTE = 2 ** 20;
const hold = (mebibytes) =>
  `${process.execPath} -e 'b = Buffer.alloc(${mebibytes} << 20, 1); setTimeout(() => b, 6e4)'`;
/** A child, an orphan, and an orphan in a new session. It prints their pids. */
const FAMILY = "sleep 60 & echo $!; (sleep 60 & echo $!); (setsid sh -c 'echo $$; exec sleep 60 >&- 2>&-' &) | cat";

// A machine has the memory controller in one version only, so "v2" may be a tree that just tracks processes.
describe.each(["v1", "v2", "none"].filter((kind) => kind === "none" || findCgroupHome(kind)))(
  "cgroups: %s",
  (cgroups) => {
    test("what a command leaves behind is ended with it", async () => {
      const node = await openNode({ cgroups });
      const { assignment, stdout, ending } = await node.run({ command: FAMILY });
      const pids = String(stdout).match(/\d+/g);
      expect(pids.map(isRunning)).toEqual([false, false, false]);
      expect(ending).toMatchObject({ cause: "exited", exitCode: 0 });
      const groups = readdirSync(findCgroupHome(cgroups)?.path ?? node.stateDir);
      expect(groups.filter((name) => name.includes(assignment.stay.job))).toEqual([]);
    });

    test("a stop kills, after the grace period, whatever ignores SIGTERM", async () => {
      const node = await openNode({ cgroups });
      const assignment = node.start({ command: `trap '' TERM; ${FAMILY}; wait`, grace: "200ms" });
      const [, ...pids] = await node.printed(assignment, /(\d+)\n(\d+)\n(\d+)\n/);
      node.driver.stop(assignment.stay, "timed-out");
      node.driver.stop(assignment.stay, "cancelled");
      const ending = await node.ended(assignment);
      expect(ending).toMatchObject({ cause: "timed-out", exitCode: 137 });
      expect(ending.ranMs).toBeGreaterThanOrEqual(200);
      expect(pids.map(isRunning)).toEqual([false, false, false]);
    });

    test("the memory of the whole tree is measured", async () => {
      const node = await openNode({ cgroups });
      const assignment = node.start({ command: `${hold(60)} & ${hold(60)}`, resources: { gpu: 1 } });
      await until(() => node.useOf(assignment)?.memoryBytes > 120 * MEBIBYTE);
      expect(node.useOf(assignment).memoryBytes).toBeLessThan(200 * MEBIBYTE);
      expect(node.useOf(assignment).countableMillis).toEqual({ gpu: 1000 });
    });
  },
);

test("a child has the whole grace period, even when its wrapper shell dies at once", async () => {
  const node = await openNode();
  const child = "trap 'sleep 1.2; echo saved; exit' TERM; echo ready; sleep 60 & wait";
  const assignment = node.start({ command: `sh -c "${child}"; true` });
  await node.printed(assignment, "ready");
  node.driver.stop(assignment.stay, "preempted");
  expect(await node.ended(assignment)).toMatchObject({ cause: "preempted", exitCode: 143 });
  expect(await node.text(assignment)).toBe("ready\nsaved\n");
});

test("a task that is stopped as it starts does not wait out its grace period", async () => {
  const node = await openNode();
  const assignment = node.start({ command: ["sleep", 600], grace: "10m" });
  await node.started(assignment);
  node.driver.stop(assignment.stay, "cancelled");
  expect((await node.ended(assignment)).cause).toBe("cancelled");
});

test("a task that has frozen its own process group can still be stopped", async () => {
  const node = await openNode();
  const assignment = node.start({ command: "echo $$; kill -STOP 0; sleep 60" });
  const [pid] = await node.printed(assignment, /\d+/);
  await until(() => readFileSync(`/proc/${pid}/stat`, "utf8").includes(") T "));
  node.driver.stop(assignment.stay, "cancelled");
  expect(await node.ended(assignment)).toMatchObject({ cause: "cancelled", exitCode: 143 });
});

test("without cgroups, a process that got away cannot write into a later task's output", async () => {
  const node = await openNode({ cgroups: "none" });
  expect(node.machine.notices.join()).toMatch(/not limited/);
  const workdir = temporaryFolder();
  const stray = "trap : PIPE; touch away; until [ -e next ]; do sleep 0.02; done; echo stray; touch done";
  const waitFor = (file) => `until [ -e ${file} ]; do sleep 0.02; done`;
  await node.run({ command: `(env -i setsid sh -c '${stray}' &); ${waitFor("away")}`, workdir });
  const { stdout } = await node.run({ command: `touch next; ${waitFor("done")}; echo own`, workdir });
  expect(String(stdout)).toBe("own\n");
});

test("CPU demand counts the wait for a core, so it can pass the machine's capacity", async () => {
  const node = await openNode();
  const cores = availableParallelism();
  const idle = node.start({ command: ["sleep", 60] });
  const busy = node.start({ command: `for i in $(seq ${3 * cores}); do while :; do :; done & done; wait` });
  await until(() => node.useOf(busy)?.cpuMillis > 1500 * cores && node.useOf(idle));
  node.driver.stop(busy.stay, "cancelled");
  expect(node.useOf(busy).cpuMillis).toBeLessThan(3500 * cores);
  expect(node.useOf(idle).cpuMillis).toBeLessThan(500);
  expect((await node.ended(busy)).cpuMs).toBeGreaterThan(0);
});

describe("a memory limit", () => {
  test.for([
    ["the command", `exec ${hold(300)}`],
    ["a child whose parent carries on", `${hold(300)}; sleep 60`],
  ])("is reported when it kills %s", async ([, command], context) => {
    requires(context, findCgroupHome()?.limitsMemory, "cgroups that limit memory");
    const { ending } = await (await openNode()).run({ command, resources: { memory: "64Mi" } });
    expect(ending).toMatchObject({ cause: "out-of-memory", exitCode: 137, detail: "it needed more than its 64Mi" });
  });

  test("is not set when the node is told not to", async () => {
    const node = await openNode({ limitMemory: false });
    const assignment = node.start({ command: hold(100), resources: { memory: "16Mi" } });
    await until(() => node.useOf(assignment)?.memoryBytes > 100 * MEBIBYTE);
    expect(node.endingOf(assignment)).toBeUndefined();
  });
});

describe("capacity", () => {
  const capacityWith = (files) => {
    const root = temporaryFolder();
    for (const [path, text] of Object.entries(files)) {
      mkdirSync(dirname(join(root, path)), { recursive: true });
      writeFileSync(join(root, path), `${text}\n`);
    }
    return detectCapacity(root);
  };

  test("is the tightest limit of a v2 group and those above it", () => {
    expect(
      capacityWith({
        "proc/self/cgroup": "0::/pod/box",
        "proc/self/mountinfo": "30 22 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw",
        "sys/fs/cgroup/pod/box/cpu.max": "50000 100000",
        "sys/fs/cgroup/pod/box/memory.max": "max",
        "sys/fs/cgroup/pod/cpu.max": "max 100000",
        "sys/fs/cgroup/pod/memory.max": 256 * MEBIBYTE,
      }),
    ).toEqual({ cpuMillis: 500, memoryBytes: 256 * MEBIBYTE });
  });

  test("follows a v1 container, whose own group is mounted as the top", () => {
    expect(
      capacityWith({
        "proc/self/cgroup": "4:memory:/docker/abc\n3:cpuset:/docker/abc\n2:cpu,cpuacct:/docker/abc",
        "proc/self/mountinfo":
          "1 0 0:1 /docker/abc /sys/fs/cgroup/memory ro - cgroup cgroup rw,memory\n" +
          "2 0 0:2 /docker/abc /sys/fs/cgroup/cpu,cpuacct ro - cgroup cgroup rw,cpu,cpuacct",
        "sys/fs/cgroup/memory/memory.limit_in_bytes": 128 * MEBIBYTE,
        "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us": 25_000,
        "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us": 100_000,
      }),
    ).toEqual({ cpuMillis: 250, memoryBytes: 128 * MEBIBYTE });
  });
});
