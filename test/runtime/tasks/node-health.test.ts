import { execFileSync } from "node:child_process";
import {
  appendFileSync,
  closeSync,
  constants,
  mkdirSync,
  openSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
} from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { stayKey } from "../../../protocol/stay.ts";
import { realClock } from "../../../runtime/clock.ts";
import { ClockCheck } from "../../../runtime/health/clock.ts";
import { DiskCheck } from "../../../runtime/health/disk.ts";
import { StartCheck } from "../../../runtime/health/starts.ts";
import { requires } from "../../support/requires.ts";
import {
  assign,
  canMount,
  endOf,
  heldTask,
  isRunning,
  keeperOf,
  killKeeper,
  openNode,
  smallDisk,
  temporaryFolder,
  until,
} from "./support.ts";

const NEVER_STARTED = { cause: "lost", neverStarted: true, ranMs: 0 };
const healthy = (node) => until(() => node.problems().length === 0);
const sick = (node) => until(() => node.problems()[0]);

async function openOnSmallDisk(context, mountOptions, options) {
  requires(context, canMount, "root, to mount a tmpfs");
  const disk = smallDisk(mountOptions);
  const stateDir = join(disk.path, "node");
  return { disk, stateDir, node: await openNode({ stateDir, ...options }) };
}

describe("a disk", () => {
  test("that fills makes the node sick, until it has twice the room that it lacked", async (context) => {
    const { disk, stateDir, node } = await openOnSmallDisk(context, "size=4m", { checkEveryMs: 20 });
    const changes = [];
    node.machine.onChange(() => changes.push(node.problems().length));
    disk.fill(100 * 1024);
    expect(await sick(node)).toEqual({ check: "disk", detail: `the disk of ${stateDir} is full` });
    disk.fill(300 * 1024);
    await sleep(200);
    expect(node.problems()).toHaveLength(1);
    disk.empty();
    await healthy(node);
    expect(changes).toEqual([1, 0]);
  });

  test.for([
    ["is full", "fill"],
    ["is out of inodes", "useUpInodes"],
  ])("that %s makes the node sick before it gives a task back", async ([fault, method], context) => {
    const { disk, stateDir, node } = await openOnSmallDisk(context, "size=4m,nr_inodes=200", { checkEveryMs: 3e6 });
    disk[method]();
    const task = node.start({ command: "true" });
    expect(await node.ended(task)).toMatchObject(NEVER_STARTED);
    expect(node.problemsAtEndOf(task)).toEqual([{ check: "disk", detail: `the disk of ${stateDir} ${fault}` }]);
  });

  test.for([
    ["a task's output", "head -c 5000000 /dev/zero"],
    ["a task that fails", "exec head -c 5000000 /dev/zero 2>&- >../filler"],
  ])("that is filled by %s is noticed before the next routine check", async ([, command], context) => {
    const { stateDir, node } = await openOnSmallDisk(context, "size=4m", { checkEveryMs: 3e6 });
    node.start({ command });
    expect(await sick(node)).toEqual({ check: "disk", detail: `the disk of ${stateDir} is full` });
  });

  test("is written to even if another of the same size just was", async (context) => {
    requires(context, canMount, "root, to mount a tmpfs");
    const paths = [smallDisk("size=5m").path, smallDisk("size=5m").path];
    mkdirSync(join(paths[1], ".write-check"));
    const check = new DiskCheck(
      paths.map((path) => ({ path, shownAs: path })),
      () => {},
    );
    await check.run();
    expect(check.problem).toContain(`the disk of ${paths[1]} fails`);
  });

  test("that is full loses no ending and no drain, and an agent can start on it", async (context) => {
    const { disk, stateDir, node } = await openOnSmallDisk(context, "size=4m,nr_inodes=200");
    const task = heldTask("echo after; exit 7");
    node.driver.start(task);
    const pid = await task.pid();
    await node.printed(task, "before");
    await node.close();
    // The record's last page is full too.
    const record = join(stateDir, "private/stays", stayKey(task.stay));
    appendFileSync(record, " ".repeat(4096 - (statSync(record).size % 4096)));
    disk.fill();
    execFileSync("mount", ["-o", "remount,nr_inodes=100", disk.path]);
    execFileSync("sh", ["-c", "for n in $(seq 100); do touch $n; done 2>&-; true"], { cwd: disk.path });
    task.release();
    await until(() => !isRunning(pid));

    const next = await openNode({ stateDir, cell: "a", checkEveryMs: 20 });
    expect(next.problems()).toMatchObject([{ check: "disk" }]);
    expect(await endOf(next, task)).toMatchObject({ cause: "exited", exitCode: 7 });
    expect(readFileSync(record, "utf8")).not.toContain("ending");
    next.machine.setDrained(true);
    execFileSync("mount", ["-o", "remount,nr_inodes=1000", disk.path]);
    disk.empty();
    await healthy(next);
    await until(() => readFileSync(record, "utf8").includes("ending"));
    await until(() => JSON.parse(readFileSync(join(stateDir, "machine.json"), "utf8")).drained);
    expect(String((await next.run({ command: "echo back" })).stdout)).toBe("back\n");
  });

  test("that is full fails no service's health check", async (context) => {
    const { disk, node } = await openOnSmallDisk(context);
    const service = node.start({ type: "service", command: ["sleep", 60], health: { command: "true" } });
    const check = () => new Promise((done) => node.driver.checkHealth(service.stay, done));
    expect(await check()).toBeUndefined();
    disk.fill();
    expect(await check()).toBeUndefined();
    expect(await sick(node)).toMatchObject({ check: "disk" });
  });

  test("that turns read-only is noticed, and so is its return", async (context) => {
    const { disk, stateDir, node } = await openOnSmallDisk(context, undefined, { checkEveryMs: 20 });
    execFileSync("mount", ["-o", "remount,ro", disk.path]);
    expect((await sick(node)).detail).toBe(`the disk of ${stateDir} is read-only`);
    expect((await node.run({ command: "true" })).ending).toMatchObject(NEVER_STARTED);
    execFileSync("mount", ["-o", "remount,rw", disk.path]);
    await healthy(node);
  });

  test("that is gone is noticed, and so is its return", async () => {
    const stateDir = join(temporaryFolder(), "node");
    const node = await openNode({ stateDir, checkEveryMs: 20 });
    renameSync(stateDir, `${stateDir}.away`);
    expect((await sick(node)).detail).toContain(`${stateDir} is gone`);
    renameSync(`${stateDir}.away`, stateDir);
    await healthy(node);
  });

  test("that hangs is noticed, without holding up the agent", async () => {
    const path = temporaryFolder();
    // Opening a pipe waits for its reader, as a write waits for a dead disk.
    const pipe = join(path, ".write-check");
    execFileSync("mkfifo", [pipe]);
    const check = new DiskCheck([{ path, shownAs: "/state" }], () => {}, 200);
    await check.run(true);
    expect(check.problem).toBe("the disk of /state does not answer");
    const reader = openSync(pipe, constants.O_RDONLY | constants.O_NONBLOCK);
    onTestFinished(() => closeSync(reader));
    await until(() => check.run().then(() => check.problem === undefined));
  });
});

describe("a keeper", () => {
  test("that is frozen is replaced, and its tasks and the waiting ones go on", async () => {
    const node = await openNode();
    const task = heldTask("echo after");
    node.driver.start(task);
    const pid = await task.pid();
    await node.printed(task, "before");
    const frozen = keeperOf(node.stateDir);
    process.kill(frozen, "SIGSTOP");
    expect(String((await node.run({ command: "echo new" })).stdout)).toBe("new\n");
    expect([isRunning(frozen), isRunning(pid), node.problems()]).toEqual([false, true, []]);
    task.release();
    expect((await node.ended(task)).exitCode).toBe(0);
    expect(await node.text(task)).toBe("before\nafter\n");
  });

  test("that is frozen when an agent starts is replaced too", async () => {
    const first = await openNode();
    const task = heldTask("exit 4");
    first.driver.start(task);
    await task.pid();
    await first.close();
    process.kill(keeperOf(first.stateDir), "SIGSTOP");
    task.release();
    expect((await endOf(await openNode({ stateDir: first.stateDir }), task)).exitCode).toBe(4);
  });

  test("that cannot start makes the node sick, until a trial task has run", async () => {
    const node = await openNode();
    const running = heldTask("exit 4");
    node.driver.start(running);
    await running.pid();
    const socket = join(node.stateDir, "private/keeper.sock");
    rmSync(socket);
    mkdirSync(socket);
    await killKeeper(node.stateDir);
    const task = node.start({ command: "true" });
    expect(await node.ended(task)).toMatchObject(NEVER_STARTED);
    expect(node.problemsAtEndOf(task)).toEqual([{ check: "keeper", detail: expect.stringContaining("cannot start") }]);
    running.release();
    rmSync(socket, { recursive: true });
    await healthy(node);
    expect((await node.ended(running)).exitCode).toBe(4);
  });

  test("is tried less and less often while starts keep failing", async () => {
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers());
    const trials = [];
    const check = new StartCheck(
      async () => trials.push(performance.now()) > 0,
      () => {},
    );
    for (let second = 0; second < 100; second++) {
      check.failed("no");
      await vi.advanceTimersByTimeAsync(1_000);
    }
    expect(trials.map((atMs) => Math.round((atMs - trials[0]) / 1000))).toEqual([0, 2, 6, 14, 30, 60, 90]);
  });
});

describe("a clock", () => {
  test("that steps once is only logged; one that keeps jumping is a problem until it is quiet", () => {
    let [nowMs, offsetMs] = [0, Date.UTC(2030, 0)];
    const warnings = [];
    const check = new ClockCheck({ nowMs: () => nowMs, wallMs: () => nowMs + offsetMs });
    const after = (elapsedMs, stepMs) => {
      nowMs += elapsedMs;
      offsetMs += stepMs;
      return check.findProblem({ warn: (text) => warnings.push(text) });
    };
    expect([after(5_000, 3_600_000), after(200_000, 100), after(5_000, -60_000), after(5_000, 60_000)]).toEqual(
      Array(4).fill(undefined),
    );
    expect(warnings).toEqual([
      "the clock jumped forward by 1h",
      "the clock jumped back by 1m",
      "the clock jumped forward by 1m",
    ]);
    expect([after(5_000, -60_000), after(60_000, 0)]).toEqual(Array(2).fill("the clock keeps jumping"));
    expect(after(60_000, 0)).toBeUndefined();
  });

  test("that is absurd makes the node sick until it is set", async () => {
    let isSet = false;
    const node = await openNode({
      clock: { ...realClock, wallMs: () => (isSet ? Date.now() : 5_000) },
      checkEveryMs: 20,
    });
    expect(node.problems()).toEqual([{ check: "clock", detail: "the clock says that the year is 1970" }]);
    isSet = true;
    await healthy(node);
  });
});

test("a task's own fault makes no node sick", async () => {
  const node = await openNode();
  const assignment = assign({ command: "true" });
  assignment.spec.work.argv = ["true", "a\0b"];
  node.driver.start(assignment);
  expect((await node.ended(assignment)).cause).toBe("start-failed");
  expect((await node.run({ command: "true", resources: { memory: "1Mi" } })).ending.neverStarted).toBeUndefined();
  expect(node.problems()).toEqual([]);
});
