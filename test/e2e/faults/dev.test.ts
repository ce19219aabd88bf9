import { spawnSync } from "node:child_process";
import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, beforeEach, expect, test } from "vitest";
import { openDevControl } from "../../../runtime/dev/control.ts";
import { processesWith, TestCluster, until } from "../../support/cluster.ts";
import { requires } from "../../support/requires.ts";
import {
  expectEachOnce,
  expectSuccess,
  IS_FULL_SIZE,
  isAlive,
  mark,
  marksIn,
  submit,
  timingFlags,
  touch,
  waitFor,
} from "./support.ts";

let cluster;
let mounted;
beforeEach(() => {
  cluster = new TestCluster();
});
afterEach(async () => {
  if (mounted) spawnSync("umount", ["--lazy", mounted]);
  mounted = undefined;
  await cluster.stop();
});

test("after SIGKILL to the whole of dev and a restart, the job finishes and no task has started twice", async () => {
  const count = IS_FULL_SIZE ? 600 : 45;
  const flags = ["--cpu", 2, ...timingFlags(cluster)];
  await cluster.startDev(flags);
  // Task 0 outlives the kill and is adopted, and task 1 ends while no agent is watching.
  const wait = `case $HAGGLE_TASK_INDEX in 0) ${waitFor("restarted")};; 1) ${waitFor("killed")};; *) sleep 0.2;; esac`;
  const job = await submit(cluster, ["--count", count], `${mark("starts")}; ${wait}; ${mark("ends")}`);
  await until(() => marksIn(cluster, "starts").length >= count / 3, "a third of the job", 60_000);

  await cluster.dev.kill("SIGKILL");
  await until(async () => (await cluster.haggle(["nodes"])).stderr.includes("no cluster is running"));
  touch(cluster, "killed");
  await until(() => marksIn(cluster, "ends").some(({ index }) => index === 1));
  expect(marksIn(cluster, "starts").length).toBeLessThan(count);
  const restartedMs = Date.now();
  await cluster.startDev(flags);
  const next = await until(() => marksIn(cluster, "starts").find(({ timeMs }) => timeMs > restartedMs));
  console.info(`The next task started ${(next.timeMs - restartedMs) / 1000} s after dev was started again.`);
  touch(cluster, "restarted");

  await expectSuccess(cluster, job, count);
  expectEachOnce(marksIn(cluster, "starts"), count);
}, 200_000);

test("Ctrl-C on dev leaves no process, and the work resumes at the next start at no cost of a retry", async () => {
  await cluster.startDev();
  const job = await submit(cluster, ["--count", 2], `setsid sleep 600 & ${mark("starts")}; ${waitFor("restarted")}`);
  await until(() => marksIn(cluster, "starts").length === 2);

  const second = await cluster.haggle(["dev", "--port", 0]);
  expect(second).toMatchObject({ code: 1, stderr: expect.stringContaining("already running") });
  const [, port] = /127.0.0.1:(\d+)/.exec(cluster.dev.stderr);
  const samePort = await cluster.haggle(["dev", "--port", port], {
    env: { HAGGLE_HOME: join(cluster.folder, "other") },
  });
  expect(samePort).toMatchObject({ code: 1, stderr: expect.stringContaining(`port ${port} is in use`) });

  expect(processesWith(`${cluster.folder}/`).length).toBeGreaterThanOrEqual(6);
  expect((await cluster.dev.kill("SIGINT")).code).toBe(0);
  expect(processesWith(`${cluster.folder}/`)).toEqual([]);

  touch(cluster, "restarted");
  await cluster.startDev();
  await expectSuccess(cluster, job, 2);
});

test("dev's agents can be crashed, killed, added and relabelled from outside", async () => {
  await cluster.startDev(["--nodes", 1, ...timingFlags(cluster)]);
  const control = await openDevControl(cluster.options);
  const job = await submit(cluster, [], `${mark("starts")}; ${waitFor("end")}`);
  const { pid } = await until(() => marksIn(cluster, "starts")[0]);
  await control.ask({ kind: "crash", name: "a-node-1" });
  await control.ask({ kind: "restart", name: "a-node-1" });
  expect(isAlive(pid)).toBe(true);

  const capacity = { cpuMillis: 1000, memoryBytes: 2 ** 30 };
  const { agents } = await control.ask({ kind: "add-node", cell: "a", capacity, labels: {} });
  expect(agents.at(-1)).toMatchObject({ name: "a-node-2", capacity, isRunning: true });
  await control.ask({ kind: "kill", name: "a-node-1" });
  expect(isAlive(pid)).toBe(false);
  touch(cluster, "end");
  expect(await expectSuccess(cluster, job, 1)).toMatchObject([{ node: "a-node-2", attempts: 2 }]);

  const picky = await submit(cluster, ["--constraint", "disk = ssd", "--wait-for-node"], "true");
  await control.ask({ kind: "change", name: "a-node-2", labels: { disk: "ssd" } });
  await expectSuccess(cluster, picky, 1);
  await expect(control.ask({ kind: "kill", name: "a-node-9" })).rejects.toThrow(/no agent named "a-node-9"/);
  await control.close();
});

test("a full disk gives a clear refusal, and what was acknowledged runs once there is room", async (context) => {
  const store = join(cluster.home, "dev", "nats");
  mkdirSync(store, { recursive: true });
  if (spawnSync("mount", ["-t", "tmpfs", "-o", "size=32m", "tmpfs", store]).status === 0) mounted = store;
  requires(context, mounted, "the right to mount a small disk");
  await cluster.startDev(["--nodes", 1, "--cpu", 1, ...timingFlags(cluster)]);
  const job = await submit(cluster, ["--count", 3], `${mark("starts")}; ${waitFor("full")}`);
  await until(() => marksIn(cluster, "starts").length === 1);

  expect(() => writeFileSync(join(store, "filler"), Buffer.alloc(32 * 2 ** 20))).toThrow(/ENOSPC/);
  touch(cluster, "full");
  const refused = await cluster.haggle(["run", "--detach", "--env", `LARGE=${"x".repeat(20_000)}`, "--", "true"]);
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining("disk is full") });

  rmSync(join(store, "filler"));
  await cluster.dev.printed(/connected to NATS again/);
  await expectSuccess(cluster, job, 3);
  expectEachOnce(marksIn(cluster, "starts"), 3);
  expect(await cluster.json(["jobs"])).toHaveLength(1);
});
