import { once } from "node:events";
import { cpSync, existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { stayKey } from "../../../protocol/stay.ts";
import { readIfThere } from "../../../runtime/tasks/host/files.ts";
import { StatePaths } from "../../../runtime/tasks/host/state-paths.ts";
import { readStoredRecords } from "../../../runtime/tasks/keeper/link/stored-records.ts";
import { buildFirstRelease, hasFirstRelease } from "../../support/release.ts";
import { requires } from "../../support/requires.ts";
import {
  assign,
  endOf,
  heldTask,
  isRunning,
  isStopped,
  keeperOf,
  openNode,
  temporaryFolder,
  until,
} from "./support.ts";

const GOLDEN = new URL("../../fixtures/0.1.0/node-state", import.meta.url);
const stayOf = (job) => ({ stay: { job, index: 0, attempt: 1, move: 0 } });
const merged = (path) =>
  Object.assign(
    {},
    ...readFileSync(path, "utf8")
      .split("\n")
      .map((line) => JSON.parse(line)),
  );

describe("the state folder of 0.1.0", () => {
  function copyGolden() {
    const stateDir = temporaryFolder();
    cpSync(GOLDEN, stateDir, { recursive: true });
    const layout = new StatePaths(stateDir);
    const saved = JSON.parse(readFileSync(layout.machineFile, "utf8"));
    writeFileSync(
      layout.machineFile,
      JSON.stringify({ ...saved, machineId: readIfThere("/etc/machine-id")?.trim() ?? "" }),
    );
    return { layout, saved };
  }

  test("gives every field of every record", () => {
    const { layout } = copyGolden();
    const { records, torn } = readStoredRecords(layout);
    expect([records.size, torn]).toEqual([5, []]);
    for (const [key, record] of records) {
      const { version, ...written } = merged(layout.record(key));
      expect(record).toMatchObject(written);
    }
    expect(records.get("suspended.0.1.0").throttledToMillis).toBe(0);
    expect(records.get("phases.0.1.0")).toMatchObject({ phase: 0, awaitedPhase: 1 });
  });

  test("opens after a reboot with its identity, drain, endings and output", async () => {
    const { layout, saved } = copyGolden();
    const node = await openNode({ stateDir: layout.stateDir, cell: "a" });
    expect([node.machine.identity, node.machine.isDrained(), node.warnings]).toEqual([saved.identity, true, []]);
    const endings = node.recovered.map(
      ({ assignment, ending }) => `${assignment.stay.job} ${ending.cause} ${ending.exitCode}`,
    );
    expect(endings.sort()).toEqual([
      "cancelled cancelled 143",
      "ended exited 3",
      "phases lost undefined",
      "running lost undefined",
      "suspended lost undefined",
    ]);
    const texts = await Promise.all(["running", "forgotten", "silent", "ended"].map((job) => node.text(stayOf(job))));
    expect(texts).toEqual(["out\n", "kept\n", "", expect.stringMatching(/^1\n2\n/)]);
    const { data, skippedBytes } = (await node.machine.readTail(stayOf("ended").stay, 1_000)).stdout;
    expect([skippedBytes, data.length, String(Buffer.from(data.slice(-8)))]).toEqual([800, 292, "299\n300\n"]);
    expect(String((await node.output(stayOf("running"))).stderr)).toBe("err\n");
  });
});

async function leaveRunningTask(options) {
  const node = await openNode(options);
  const task = heldTask("exit 5");
  node.driver.start(task);
  const pid = await task.pid();
  await node.close();
  return { task, pid, stateDir: node.stateDir, path: new StatePaths(node.stateDir).record(stayKey(task.stay)) };
}

describe("a running task's record", () => {
  test.for([
    ["from a later release", (text) => text.replace('"version":1', '"version":2'), /later release.*Start the newer/],
    ["with an unknown value", (text) => `${text}\n{"cause":"melted"}`, /cause: .*Repair the file/],
    ["without its version", (text) => text.replace('"version":1,', ""), /no version/],
  ])("%s stops the agent, and nothing is touched", async ([, spoil, message]) => {
    const { task, pid, stateDir, path } = await leaveRunningTask();
    const text = readFileSync(path, "utf8");
    writeFileSync(path, spoil(text));
    const error = await openNode({ stateDir }).catch((refusal) => refusal);
    expect(error.message).toMatch(message);
    expect(error.message).toContain(path);
    expect([isRunning(pid), readFileSync(path, "utf8"), readdirSync(join(stateDir, "tasks")).length]).toEqual([
      true,
      spoil(text),
      2,
    ]);
    writeFileSync(path, text);
    task.release();
    expect((await endOf(await openNode({ stateDir }), task)).exitCode).toBe(5);
  });

  test.for([
    ["empty", ""],
    ["zeroed", "\0".repeat(900)],
    ["cut short", '{"version":1,"assig'],
  ])("that is %s is set aside with a warning, and leaves no orphan", async ([, text]) => {
    const { pid, stateDir, path } = await leaveRunningTask();
    writeFileSync(path, text);
    writeFileSync(`${path}~`, "an editor's backup");
    const node = await openNode({ stateDir });
    expect([node.recovered, node.warnings]).toEqual([[], [expect.stringContaining(`${path}.torn`)]]);
    expect([readIfThere(`${path}.torn`), existsSync(`${path}~`)]).toEqual([text, true]);
    await until(() => !isRunning(pid));
  });
});

test("a node keeps its name and cell for as long as it has tasks", async () => {
  const { task, pid, stateDir } = await leaveRunningTask({ cell: "a" });
  for (const change of [{ cell: "b" }, { cell: "a", nodeName: "n2" }]) {
    await expect(openNode({ stateDir, ...change })).rejects.toThrow(/holds 1 task.*--name "n1" --cell "a", drain it/);
  }
  expect(isRunning(pid)).toBe(true);
  const node = await openNode({ stateDir, cell: "a" });
  task.release();
  await node.ended(task);
  node.driver.forget(task.stay);
  await node.close();
  await openNode({ stateDir, cell: "b", nodeName: "n2" });
  expect(JSON.parse(readFileSync(join(stateDir, "machine.json"), "utf8"))).toMatchObject({ name: "n2", cell: "b" });
});

test("a keeper of a later release stops the agent, and is asked nothing", async () => {
  const first = await openNode();
  await first.close();
  let heard = "";
  const keeper = createServer((socket) =>
    socket.on("data", (data) => (heard += data)).write('{"type":"ready","version":99}\n'),
  );
  onTestFinished(() => void keeper.close());
  await once(keeper.listen(new StatePaths(first.stateDir).keeperSocket), "listening");
  await expect(openNode({ stateDir: first.stateDir })).rejects.toThrow(/keeper .* is from a later release.*version 99/);
  expect(heard).toBe("");
});

describe("an upgrade from 0.1.0", { timeout: 300_000 }, () => {
  async function firstRelease(context) {
    requires(context, hasFirstRelease, "the git history");
    return (await import(join(buildFirstRelease(), "dist/runtime/machine.js"))).openMachine;
  }

  test("under its running keeper restarts no task, loses no output, and gives every task all that is new", async (context) => {
    const old = await openNode({ open: await firstRelease(context) });
    const { stateDir } = old;
    const [leased, suspended, stopped] = [{ onDisconnect: "stop" }, { timeout: "1h" }, {}].map((job) =>
      heldTask("echo after; exit 6", job),
    );
    const timed = heldTask("true", { timeout: "1h" });
    const workdir = temporaryFolder();
    const loud = assign({
      command: "n=0; until [ -e go ]; do seq $((n + 1)) $((n + 200)); n=$((n + 200)); sleep 0.005; done",
      workdir,
    });
    old.driver.extendLease(60_000);
    for (const task of [leased, suspended, stopped, loud]) old.driver.start(task);
    const pids = await Promise.all([leased, suspended, stopped].map((task) => task.pid()));
    old.driver.throttle(suspended.stay, 0);
    await until(() => isStopped(pids[1]));
    old.driver.start({ ...timed, progressMs: 3_599_000 });
    await timed.pid();
    await old.close();
    const oldKeeper = keeperOf(stateDir);

    // Until the new agent has a lease, the old keeper stays, as only it holds one.
    const node = await openNode({ stateDir });
    expect(node.recovered.map(({ ending }) => ending)).toEqual(Array(5).fill(undefined));
    node.driver.stop(stopped.stay, "cancelled");
    expect((await node.ended(stopped)).cause).toBe("cancelled");
    await until(() => node.useOf(leased));
    const fresh = assign({ command: ["printenv", "app.mode"] });
    fresh.spec.work.env = { "app.mode": "test" };
    node.driver.start(fresh);
    expect(keeperOf(stateDir)).toBe(oldKeeper);

    node.driver.extendLease(60_000);
    await node.printed(fresh, "test");
    expect(isRunning(oldKeeper)).toBe(false);
    expect((await node.ended(timed)).cause).toBe("timed-out");
    expect([isRunning(pids[0]), isStopped(pids[1])]).toEqual([true, true]);
    node.driver.throttle(suspended.stay, undefined);
    for (const [index, task] of [leased, suspended].entries()) {
      task.release();
      expect(await node.ended(task)).toMatchObject({ cause: "exited", exitCode: 6 });
      expect([await node.text(task), await task.pid()]).toEqual(["before\nafter\n", pids[index]]);
    }
    writeFileSync(join(workdir, "go"), "");
    await node.ended(loud);
    const lines = (await node.text(loud)).trimEnd().split("\n");
    expect(lines.findIndex((line, index) => line !== String(index + 1))).toBe(-1);
    expect([lines.length % 200, node.warnings]).toEqual([0, []]);
  });

  test("can be rolled back under running tasks", async (context) => {
    const open = await firstRelease(context);
    const { task, stateDir } = await leaveRunningTask({ cell: "a" });
    const old = await openNode({ open, stateDir });
    task.release();
    expect(await old.ended(task)).toMatchObject({ cause: "exited", exitCode: 5 });
  });
});
