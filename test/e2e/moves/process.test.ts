import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { until } from "../../support/cluster.ts";
import { startCluster } from "./support.ts";

vi.setConfig({ testTimeout: 150_000 });

/** Counts, saves its count on SIGTERM, takes 200 MiB once the file `grow` exists, and ends once `end` does. */
const COUNTER = `
const fs = require("node:fs");
const saved = process.env.HAGGLE_CHECKPOINT_DIR + "/count";
let count = fs.existsSync(saved) ? Number(fs.readFileSync(saved)) : 0;
process.on("SIGTERM", () => process.exit(fs.writeFileSync(saved, String(count))));
setInterval(() => {
  console.log(count++, process.env.HAGGLE_NODE, process.pid);
  if (fs.existsSync("grow")) globalThis.held ??= Buffer.alloc(200 * 2 ** 20, 1);
  if (fs.existsSync("end")) process.exit(7);
}, 20);`;

async function startCounter(cluster, job) {
  const id = await cluster.submit({ command: [process.execPath, "-e", COUNTER], workdir: cluster.folder, ...job });
  const logs = cluster.follow(id);
  await logs.grows(1);
  /** Ends it, checks that no step was lost or repeated, and gives the nodes and pids that it ran as. */
  const finish = async () => {
    writeFileSync(join(cluster.folder, "end"), "");
    const lines = (await logs.ended).stdout
      .trim()
      .split("\n")
      .map((line) => line.split(" "));
    expect(lines.map(([count]) => Number(count))).toEqual(lines.map((_, index) => index));
    return [...new Set(lines.map(([, node, pid]) => `${node} ${pid}`))];
  };
  return { job: id, logs, finish };
}

test("a process that outgrows its node moves by checkpoint, unasked, and loses no progress", async () => {
  const cluster = await startCluster({ policy: { admission: "usage" } });
  const stateDirs = [join(cluster.folder, "small"), join(cluster.folder, "large")];
  await cluster.startNode("small", "--memory", "128Mi", "--state-dir", stateDirs[0]);
  const { job, logs, finish } = await startCounter(cluster, { migration: "checkpoint", resources: { cpu: 0.1 } });
  await cluster.startNode("large", "--memory", "1Gi", "--state-dir", stateDirs[1]);
  await cluster.expectRunningOn(job, "small");

  writeFileSync(join(cluster.folder, "grow"), "");
  await logs.printed(/\d+ large \d+/);
  expect(await finish()).toEqual([expect.stringMatching(/^small/), expect.stringMatching(/^large/)]);
  expect(await cluster.taskOf(job)).toMatchObject({ node: "large", attempts: 1, exitCode: 7 });
  await until(() => stateDirs.every((folder) => readdirSync(join(folder, "tasks")).length === 0));
});

test("a slow move shows in status, and a later migrate ends where it asked, even back at the source", async () => {
  const cluster = await startCluster({ policy: { rebalance: false } });
  await cluster.startNode("home");
  const command = "trap 'until [ -e go ]; do sleep 0.05; done; exit' TERM; echo up; while :; do sleep 1 & wait; done";
  const job = await cluster.submit({ command, workdir: cluster.folder, migration: "checkpoint", grace: "2m" });
  await cluster.follow(job).grows(1);
  await cluster.startNode("away");
  const first = cluster.json(["migrate", job, "--to", "away"]);
  await until(async () => (await cluster.json(["status", job])).notes.includes("task 0 is moving from home to away"));
  const second = cluster.json(["migrate", job, "--to", "home"]);
  await until(async () => (await cluster.haggle(["status", job])).stdout.includes("is moving to away: stopping"));
  expect((await cluster.json(["status", job])).moves).toEqual([
    {
      task: 0,
      from: "home",
      to: "away",
      phase: "stopping",
      sentBytes: 0,
      expectedBytes: expect.any(Number),
      round: null,
    },
  ]);
  writeFileSync(join(cluster.folder, "go"), "");
  expect((await first).moves).toMatchObject([{ from: "home", to: "away" }]);
  const predicted = { bytes: (await first).moves[0].measured.bytes };
  expect((await second).moves).toMatchObject([{ from: "away", to: "home", predicted }]);
  await cluster.expectRunningOn(job, "home");
  expect((await cluster.haggle(["migrate", job, "--to", "home"])).stdout).toContain("it already runs there");
});

test("a node agent that is killed and started again adopts its process, and reports its exit code", async () => {
  const cluster = await startCluster();
  const agent = await cluster.startNode("only");
  const { job, logs, finish } = await startCounter(cluster, {});
  await agent.kill();
  await cluster.startNode("only");
  await logs.grows(1000);
  await cluster.expectRunningOn(job, "only");
  expect(await finish()).toHaveLength(1);
  expect(await cluster.taskOf(job)).toMatchObject({ state: "failed", attempts: 1, exitCode: 7 });
});
