import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, readdirSync, readFileSync, rmdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { afterEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { findCgroupHome, findOwnCgroup } from "../../../runtime/tasks/host/cgroups.ts";
import { readProcess } from "../../../runtime/tasks/keeper/processes.ts";
import { requires } from "../../support/requires.ts";
import { assign, isStopped, keeperOf, killKeeper, openNode, temporaryFolder, until } from "./support.ts";

afterEach(() => {
  vi.unstubAllEnvs();
});

const cpuGroupsOf = ({ stay }) => {
  const { cpuPath } = findCgroupHome();
  return readdirSync(cpuPath).flatMap((name) => (name.includes(`-${stay.job}.`) ? join(cpuPath, name) : []));
};
const readEither = (group, ...files) =>
  readFileSync(files.map((file) => join(group, file)).find(existsSync), "utf8").split(/\s/)[0];

describe("a throttle", () => {
  test("of 0 suspends the whole tree, through a new agent and keeper, until it is lifted or stopped", async () => {
    const first = await openNode();
    const command = "trap 'echo saved; exit' TERM; sleep 60 & echo $$ $!; wait";
    const assignment = first.start({ command, grace: "10m" });
    const [, ...pids] = await first.printed(assignment, /(\d+) (\d+)\n/);
    first.driver.throttle(assignment.stay, 0);
    await until(() => pids.every(isStopped));
    await first.close();
    await killKeeper(first.stateDir);

    const node = await openNode({ stateDir: first.stateDir });
    expect(node.recovered).toMatchObject([{ throttledToMillis: 0 }]);
    expect(pids.map(isStopped)).toEqual([true, true]);
    node.driver.throttle(assignment.stay, undefined);
    await until(() => !pids.some(isStopped));
    expect(await node.attach()).toMatchObject([{ throttledToMillis: undefined }]);
    node.driver.throttle(assignment.stay, 0);
    await until(() => pids.every(isStopped));
    node.driver.stop(assignment.stay, "cancelled");
    expect((await node.ended(assignment)).cause).toBe("cancelled");
    expect(await node.text(assignment)).toMatch(/saved\n$/);
  });

  test.for([undefined, "none"])("holds a busy task to its share (cgroups: %s)", async (cgroups, context) => {
    requires(context, cgroups || findCgroupHome()?.cpuPath, "cgroups that limit CPU");
    const node = await openNode({ cgroups });
    const assignment = node.start({ command: "echo $$; while :; do :; done" });
    const [pid] = await node.printed(assignment, /\d+/);
    node.driver.throttle(assignment.stay, 50);
    if (cgroups) await until(() => isStopped(pid));
    else
      await until(() => cpuGroupsOf(assignment).some((at) => readEither(at, "cpu.cfs_quota_us", "cpu.max") === "5000"));
    const [beforeMs, fromMs] = [readProcess(pid).cpuMs, performance.now()];
    await sleep(1_000);
    // Its share, and the one turn that it may have in advance.
    expect(readProcess(pid).cpuMs - beforeMs).toBeLessThan(0.05 * (performance.now() - fromMs) + 250);
    await until(() => readProcess(pid).cpuMs > beforeMs);

    node.driver.throttle(assignment.stay, undefined);
    const liftedMs = readProcess(pid).cpuMs;
    await until(() => readProcess(pid).cpuMs > liftedMs + 200);
    if (!cgroups) expect(readEither(cpuGroupsOf(assignment)[0], "cpu.cfs_quota_us", "cpu.max")).toMatch(/-1|max/);
    node.driver.stop(assignment.stay, "cancelled");
    await node.ended(assignment);
    if (!cgroups) expect(cpuGroupsOf(assignment)).toEqual([]);
  });
});

test("tasks weigh as much as they requested, and their keeper more", async (context) => {
  const { cpuPath, version } = findCgroupHome() ?? {};
  requires(context, cpuPath, "cgroups that limit CPU");
  const node = await openNode();
  const weightOf = (group) => Number(readEither(group, "cpu.shares", "cpu.weight")) / (version === "v1" ? 1024 : 100);
  for (const cpu of [1.5, 0.1]) {
    const assignment = node.start({ command: "echo $$; exec sleep 60", resources: { cpu } });
    const [pid] = await node.printed(assignment, /\d+/);
    const [group] = cpuGroupsOf(assignment);
    expect(readEither(group, "cgroup.procs")).toBe(pid);
    expect(weightOf(group)).toBeCloseTo(cpu);
  }
  const leaf = join(cpuPath, "haggle-agent");
  expect(readFileSync(join(leaf, "cgroup.procs"), "utf8").split("\n")).toContain(String(keeperOf(node.stateDir)));
  expect(weightOf(leaf)).toBe(10);
});

describe("when the node runs out of memory", () => {
  async function openSmallNode(context) {
    const home = findCgroupHome();
    requires(context, home?.limitsMemory, "cgroups that limit memory");
    const path = join(home.path, `haggle-small-${process.pid}`);
    mkdirSync(path);
    onTestFinished(() => until(() => spawnSync("find", [path, "-depth", "-type", "d", "-delete"]).status === 0));
    const [limit, swap] = home.version === "v1" ? ["limit_in_bytes", "swappiness"] : ["max", "swap.max"];
    writeFileSync(join(path, `memory.${limit}`), String(300 * 2 ** 20));
    if (existsSync(join(path, `memory.${swap}`))) writeFileSync(join(path, `memory.${swap}`), "0");
    return openNode({ cgroup: path.slice(findOwnCgroup(home.version === "v1" ? "memory" : undefined).mount.length) });
  }
  const hold = (mebibytes) => [
    process.execPath,
    "-e",
    `b = Buffer.alloc(${mebibytes} << 20, 1); console.log("full"); setTimeout(() => b, 6e4)`,
  ];

  test("work that reserved none dies first, though it is the smaller", async (context) => {
    const node = await openSmallNode(context);
    const reserved = node.start({ command: hold(190), resources: { memory: "250Mi" } });
    await node.printed(reserved, "full");
    const { ending } = await node.run({ command: hold(150) });
    expect(ending).toMatchObject({ cause: "out-of-memory", detail: "the node ran out of memory" });
    expect(node.endingOf(reserved)).toBeUndefined();
  });

  test.for([
    [1, "lost"],
    [6, "out-of-memory"],
  ])("attempt %i of a task that kept within its limit ends as %s", async ([attempt, cause], context) => {
    const node = await openSmallNode(context);
    const first = assign({ command: hold(350), resources: { memory: "500Mi" } });
    const assignment = { ...first, stay: { ...first.stay, attempt } };
    node.driver.start(assignment);
    const detail = "the node ran out of memory while the task was within its 500Mi";
    expect(await node.ended(assignment)).toMatchObject({ cause, detail });
  });
});

describe("an opportunistic task", () => {
  test("has the lowest weight of a cgroup", async (context) => {
    requires(context, findCgroupHome()?.cpuPath, "cgroups that limit CPU");
    const node = await openNode();
    const assignment = node.start({ command: "echo $$; exec sleep 60", opportunistic: true });
    const [pid] = await node.printed(assignment, /\d+/);
    const [group] = cpuGroupsOf(assignment);
    expect(readEither(group, "cgroup.procs")).toBe(pid);
    expect(Number(readEither(group, "cpu.shares", "cpu.weight"))).toBeLessThanOrEqual(2);
  });

  test("is as nice as can be without one", async () => {
    const node = await openNode({ cgroups: "none" });
    expect(String((await node.run({ command: ["nice"], opportunistic: true })).stdout)).toBe("19\n");
  });
});

test("a task is told its memory, and is not held to it if its request follows its use", async () => {
  const node = await openNode();
  const command = [process.execPath, "-p", "Buffer.alloc(64 << 20, 1) && process.env.HAGGLE_MEMORY_BYTES"];
  const { ending, stdout } = await node.run({ command, resources: { memory: "16Mi" }, autoSize: {} });
  expect([ending.cause, String(stdout)]).toEqual(["exited", `${16 * 2 ** 20}\n`]);
});

describe("GPUs", () => {
  function installNvidiaSmi(script) {
    const folder = temporaryFolder();
    writeFileSync(join(folder, "nvidia-smi"), `#!/bin/sh\n${script}\n`, { mode: 0o755 });
    vi.stubEnv("PATH", `${folder}:${process.env.PATH}`);
    vi.stubEnv("CUDA_VISIBLE_DEVICES", undefined);
  }
  const cards = (...names) => names.map((name, index) => `echo '${index}, GPU-a${index}, ${name}'`).join("\n");
  const visibleTo = async (node, devices) => {
    const assignment = { ...assign({ command: ["printenv", "CUDA_VISIBLE_DEVICES"] }), devices };
    node.driver.start(assignment);
    await node.ended(assignment);
    return node.text(assignment);
  };

  test.for([
    [cards("Tesla T4", "Tesla T4"), 2000, "T4"],
    [cards("Tesla V100-SXM2-16GB"), 1000, "V100"],
    [cards("NVIDIA A100 80GB PCIe"), 1000, "A100"],
    [cards("NVIDIA GeForce RTX 3080 Ti"), 1000, "RTX 3080 Ti"],
    [cards("Tesla T4", "NVIDIA L40S"), 2000, undefined],
    ["echo 'cannot reach the driver'; exit 9", undefined, undefined],
  ])("are detected from %j", async ([script, millis, model]) => {
    installNvidiaSmi(script);
    const { capacity, labels } = (await openNode()).machine.describe();
    expect([capacity.countableMillis?.gpu, labels.model]).toEqual([millis, model]);
  });

  test("show to a task only if it was given them, and to the node only if its own variable allows", async () => {
    installNvidiaSmi(cards("Tesla T4", "Tesla T4", "Tesla T4", "Tesla T4"));
    vi.stubEnv("CUDA_VISIBLE_DEVICES", "2,3");
    const node = await openNode();
    expect(node.machine.describe().capacity.countableMillis).toEqual({ gpu: 2000 });
    expect([await visibleTo(node, [1]), await visibleTo(node, undefined)]).toEqual(["3\n", "\n"]);
  });
});

test("a node notices when its cgroup is resized", async (context) => {
  const home = findCgroupHome();
  requires(context, home?.limitsMemory, "cgroups that limit memory");
  const path = join(home.path, `haggle-resized-${process.pid}`);
  mkdirSync(path);
  onTestFinished(() => {
    for (const inner of readdirSync(path, { withFileTypes: true }))
      if (inner.isDirectory()) rmdirSync(join(path, inner.name));
    rmdirSync(path);
  });
  const { mount } = findOwnCgroup(home.version === "v1" ? "memory" : undefined);
  const { machine } = await openNode({ cgroup: path.slice(mount.length), checkEveryMs: 20 });
  const seen = [];
  machine.onChange(() => seen.push(machine.describe().capacity));
  await sleep(100);
  writeFileSync(join(path, home.version === "v1" ? "memory.limit_in_bytes" : "memory.max"), String(2 ** 27));
  await until(() => seen.length > 0);
  expect(seen).toMatchObject([{ memoryBytes: 2 ** 27 }]);
});
