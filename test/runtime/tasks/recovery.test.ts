import { spawn } from "node:child_process";
import { once } from "node:events";
import { appendFileSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { stayKey } from "../../../protocol/stay.ts";
import { StatePaths } from "../../../runtime/tasks/host/state-paths.ts";
import { readBootId, readProcess } from "../../../runtime/tasks/keeper/processes.ts";
import { segmentPath } from "../../../runtime/tasks/output/segments.ts";
import {
  forkAgent,
  foundOf,
  heldTask,
  isRunning,
  keeperOf,
  killKeeper,
  lineIn,
  openNode,
  temporaryFolder,
  until,
} from "./support.ts";

describe.each([
  ["the agent's process group", false],
  ["the agent and its keeper", true],
])("after SIGKILL to %s", (_, keeperToo) => {
  test("the next agent adopts what runs, and learns how the rest ended", async () => {
    const stateDir = temporaryFolder();
    const [ends, runs] = [heldTask("echo after; exit 7"), heldTask("echo after; exit 8")];
    const agent = await forkAgent(stateDir, [ends, runs]);
    const pids = [await ends.pid(), await runs.pid()];
    // A keeper that is killed between reading output and storing it loses that one read.
    const storedOf = ({ stay }) => lineIn(segmentPath(new StatePaths(stateDir).output(stayKey(stay)), "stdout", 0));
    await Promise.all([ends, runs].map(storedOf));
    await agent.kill();
    if (keeperToo) await killKeeper(stateDir);
    ends.release();
    await until(() => !isRunning(pids[0]));

    const node = await openNode({ stateDir });
    expect(foundOf(node, runs)).toMatchObject({ assignment: { spec: { graceMs: 10_000 } }, ending: undefined });
    expect(foundOf(node, ends).ending ?? (await node.ended(ends))).toMatchObject({ cause: "exited", exitCode: 7 });
    node.driver.start(runs);
    runs.release();
    expect(await node.ended(runs)).toMatchObject({ cause: "exited", exitCode: 8 });
    expect([await node.text(ends), await node.text(runs)]).toEqual(["before\nafter\n", "before\nafter\n"]);
    expect([await ends.pid(), await runs.pid()]).toEqual(pids);
  });
});

test("a keeper that dies under a living agent is replaced, and its tasks can still be stopped", async () => {
  const node = await openNode();
  const task = heldTask("true", { onDisconnect: "stop" });
  node.driver.extendLease(60_000);
  node.driver.start(task);
  const pid = await task.pid();
  await killKeeper(node.stateDir);
  expect(String((await node.run({ command: "echo new" })).stdout)).toBe("new\n");
  expect(isRunning(pid)).toBe(true);
  node.driver.stop(task.stay, "cancelled");
  expect(await node.ended(task)).toMatchObject({ cause: "cancelled", exitCode: 143 });
});

test("a task whose shell is killed is not left an orphan", async () => {
  const node = await openNode();
  const assignment = node.start({ command: "echo $$ $PPID; exec sleep 60" });
  const [, pid, shell] = await node.printed(assignment, /(\d+) (\d+)\n/);
  process.kill(Number(shell), "SIGKILL");
  expect((await node.ended(assignment)).exitCode).toBe(137);
  expect(isRunning(pid)).toBe(false);
});

test("a task that got SIGTERM along with its keeper, as in a shutdown, is lost and has not failed", async () => {
  const node = await openNode();
  const [shell] = await node.printed(node.start({ command: "echo $PPID; exec sleep 60" }), /\d+/);
  await node.close();
  await killKeeper(node.stateDir);
  process.kill(-shell, "SIGTERM");
  await until(() => !isRunning(shell));
  expect((await openNode({ stateDir: node.stateDir })).recovered).toMatchObject([{ ending: { cause: "lost" } }]);
});

test("an ending is recovered until it is forgotten, whatever a crash left after it", async () => {
  const node = await openNode();
  const [kept, forgotten] = [await node.run({ command: "exit 3" }), await node.run({ command: "true" })];
  node.driver.forget(forgotten.assignment.stay);
  const { ending } = kept;
  await node.close();
  appendFileSync(join(node.stateDir, "private/stays", stayKey(kept.assignment.stay)), '\n{"ending":{"cau');
  writeFileSync(join(node.stateDir, "private/stays/emptied.0.1.0"), "");
  expect((await openNode({ stateDir: node.stateDir })).recovered).toEqual([
    { assignment: kept.assignment, state: { name: "ended", ending }, ending, ranMs: ending.ranMs },
  ]);
});

test.for([
  ["start time", { ticksOff: 1, bootId: readBootId() }],
  ["boot id", { ticksOff: 0, bootId: "an earlier boot" }],
])("a stranger that has a remembered pid, but another %s, is left alone", async ([, { ticksOff, bootId }]) => {
  const node = await openNode({ cgroups: "none" });
  const { assignment } = await node.run({ command: "true" });
  await node.close();
  await until(() => !keeperOf(node.stateDir));
  const stranger = spawn("sh", ["-c", "sleep 60 & echo $!; wait"], { detached: true });
  onTestFinished(() => void process.kill(-stranger.pid));
  const strangersChild = Number(await once(stranger.stdout, "data"));
  const { pid, startTicks } = readProcess(stranger.pid);
  const path = join(node.stateDir, "private/stays", stayKey(assignment.stay));
  const record = JSON.parse(readFileSync(path, "utf8").split("\n")[0]);
  const shell = { pid, startTicks: startTicks - ticksOff };
  writeFileSync(path, JSON.stringify({ ...record, bootId, slot: { name: "old", shell } }));
  writeFileSync(join(node.stateDir, "private/slots/old.status"), "started\n");

  const next = await openNode({ stateDir: node.stateDir });
  expect(next.recovered[0].ending.cause).toBe("lost");
  expect([pid, strangersChild].map(isRunning)).toEqual([true, true]);
});

test("tasks whose node's folder is deleted do not run on for ever", async () => {
  const node = await openNode();
  const [pid] = await node.printed(node.start({ command: "echo $$; exec sleep 60" }), /\d+/);
  await node.close();
  rmSync(node.stateDir, { recursive: true });
  await until(() => !isRunning(pid) && !keeperOf(node.stateDir));
});

describe("the lease", () => {
  test.for(["freeze", "kill"])("ends only `onDisconnect: stop` tasks after a %s of the agent", async (fault) => {
    const stateDir = temporaryFolder();
    const [leased, free] = [heldTask("true", { onDisconnect: "stop", grace: "10m" }), heldTask("true")];
    const agent = await forkAgent(stateDir, [leased, free], { leaseMs: 1_500 });
    const pids = [await leased.pid(), await free.pid()];
    await agent[fault]();
    await until(() => !isRunning(pids[0]));
    expect(isRunning(pids[1])).toBe(true);
    await agent.kill();
    const node = await openNode({ stateDir });
    expect(foundOf(node, leased).ending ?? (await node.ended(leased))).toMatchObject({ cause: "lease-expired" });
  });
});
