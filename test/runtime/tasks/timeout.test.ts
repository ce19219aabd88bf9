import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { msUntilTimeout } from "../../../agents/run-time.ts";
import { guestImage } from "./guest.ts";
import {
  assign,
  endOf,
  forkAgent,
  foundOf,
  heldTask,
  isRunning,
  isStopped,
  killKeeper,
  openNode,
  temporaryFolder,
  until,
} from "./support.ts";

test("shrunk time counts by its share, and earlier stays count in full", () => {
  const assignment = { ...assign({ command: "true", timeout: "100s", resources: { cpu: 2 } }), progressMs: 10_000 };
  const throttling = { throttledToMillis: 500, throttledAtMs: 30_000, forgoneMs: 20_000 };
  // 10 s before the move, 10 s at full pace and 40 s at a quarter leave 70 s, at a quarter.
  expect(msUntilTimeout(assignment, throttling, 70_000)).toBe(280_000);
  expect(msUntilTimeout(assignment, { ...throttling, throttledToMillis: 0 }, 1e9)).toBe(Number.POSITIVE_INFINITY);
});

test("a VM that times out is given its grace, and no signal", async (context) => {
  const node = await openNode();
  const job = { vm: { image: guestImage(context) }, resources: { memory: "32Mi" }, timeout: "1h", grace: "1s" };
  const assignment = { ...assign(job), progressMs: 3_599_000 };
  node.driver.start(assignment);
  expect((await node.ended(assignment)).cause).toBe("timed-out");
  expect(String((await node.output(assignment)).stderr)).not.toContain("terminating on signal");
});

test("a command is stopped at its timeout while no agent runs", async () => {
  const stateDir = temporaryFolder();
  const task = heldTask("true", { timeout: "1500ms" });
  const agent = await forkAgent(stateDir, [task]);
  const pid = await task.pid();
  await agent.kill();
  await until(() => !isRunning(pid));
  expect(await endOf(await openNode({ stateDir }), task)).toMatchObject({ cause: "timed-out", exitCode: 143 });
});

test("with neither agent nor keeper, a command that overran has timed out, and a suspended one has not", async () => {
  const first = await openNode();
  const [late, suspended] = [heldTask("true", { timeout: "2s" }), heldTask("true", { timeout: "2s" })];
  for (const task of [late, suspended]) first.driver.start(task);
  const pids = [await late.pid(), await suspended.pid()];
  first.driver.throttle(suspended.stay, 0);
  await until(() => isStopped(pids[1]));
  await first.close();
  await killKeeper(first.stateDir);
  await sleep(2_100);
  for (const task of [late, suspended]) task.release();
  await until(() => !isRunning(pids[0]));

  const node = await openNode({ stateDir: first.stateDir });
  expect((await endOf(node, late)).cause).toBe("timed-out");
  expect(foundOf(node, suspended).forgoneMs).toBeGreaterThan(2_000);
  node.driver.throttle(suspended.stay, undefined);
  expect(await node.ended(suspended)).toMatchObject({ cause: "exited", exitCode: 0 });
});
