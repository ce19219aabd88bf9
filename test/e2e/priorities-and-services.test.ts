import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { Cluster } from "../../client/cluster.ts";
import { connect } from "../../client/index.ts";
import { readQueue, setQueue } from "../../client/queues.ts";
import { parseQuotaChange } from "../../client/quota.ts";
import { startDev, until } from "../support/cluster.ts";

// Each test has nodes of its own, so that they can run at once.
let cluster;
let client;
beforeAll(async () => {
  cluster = await startDev(["--nodes", 8, "--cpu", 4]);
  client = await connect(cluster.options);
}, 180_000);
afterAll(async () => {
  await client?.close();
  await cluster?.stop();
});

const on = (...numbers) => `node in (${numbers.map((number) => `a-node-${number}`).join(", ")})`;
const start = (job) => client.submit({ workdir: cluster.folder, ...job });
const linesOf = (name) => {
  const path = join(cluster.folder, name);
  return existsSync(path) ? readFileSync(path, "utf8").split("\n").slice(0, -1) : [];
};
const tasksOf = async (job) => (await job.status()).tasks;

describe.concurrent("on real processes", () => {
  test("a production job waits for its victim's grace at most, and takes no more than it needs", async () => {
    // The tasks ignore SIGTERM, so only the end of their grace frees the room.
    const command =
      "trap 'echo term $HAGGLE_TASK_INDEX $(date +%s%3N) >> terms' TERM; echo up >> ups; while :; do sleep 1 & wait; done";
    const filler = await start({ command, count: 4, priority: "best-effort", grace: "1s", constraints: on(1) });
    await until(() => linesOf("ups").length === 4);
    const urgent = await start({
      command: "date +%s%3N > began; sleep 600",
      priority: "production",
      resources: { cpu: 2 },
      constraints: on(1),
    });
    const [beganAtMs] = await until(() => linesOf("began").length > 0 && linesOf("began"));

    const terms = linesOf("terms").map((line) => line.split(" "));
    expect(new Set(terms.map(([, index]) => index)).size).toBe(2);
    expect(Number(beganAtMs)).toBeGreaterThan(Math.max(...terms.map(([, , atMs]) => Number(atMs))));
    await until(async () => (await filler.status()).counts.pending === 2);
    expect((await tasksOf(filler)).map(({ state, reason }) => `${state} ${reason}`).sort()).toEqual([
      "pending was preempted",
      "pending was preempted",
      "running null",
      "running null",
    ]);
    expect((await cluster.haggle(["why", filler.id])).stdout).toContain("stopped by preemption 2 times");
    await Promise.all([filler.cancel(), urgent.cancel()]);
  });

  test("a suspended process stands still, and goes on with what it had in memory", async () => {
    const command = "n=0; while :; do n=$((n+1)); echo $$ $n >> counts; sleep 0.05; done";
    const whole = { resources: { cpu: 4 }, constraints: on(2) };
    const counter = await start({ command, priority: "best-effort", preemption: "suspend", ...whole });
    await until(() => linesOf("counts").length > 2);
    const urgent = await start({ command: "echo > busy; sleep 600", priority: "production", ...whole });
    await until(() => linesOf("busy").length > 0);
    const { stdout } = await cluster.haggle(["status", counter.id]);
    expect(stdout).toMatch(/Note +1 task is suspended while other work runs/);
    expect(stdout).toMatch(/^0 +running .* is suspended/m);
    const stoppedAt = linesOf("counts").length;
    await sleep(500);
    expect(linesOf("counts")).toHaveLength(stoppedAt);

    await urgent.cancel();
    await until(() => linesOf("counts").length > stoppedAt + 2);
    const lines = linesOf("counts");
    const [pid] = lines[0].split(" ");
    expect(lines).toEqual(lines.map((_, index) => `${pid} ${index + 1}`));
    expect(await tasksOf(counter)).toMatchObject([{ state: "running", attempts: 1 }]);
    await counter.cancel();
  });

  test("an update to more tasks that serve nothing is undone, though the old ones answer on their ports", async () => {
    const ports = await Promise.all([0, 1, 2, 3].map(freePort));
    const port = "Number(process.env.PORTS.split(',')[process.env.HAGGLE_TASK_INDEX])";
    const server = [
      process.execPath,
      "-e",
      `require("net").createServer((peer) => peer.end()).listen(${port}, "127.0.0.1")`,
    ];
    const check = ["bash", "-c", "exec 3<>/dev/tcp/127.0.0.1/$(echo $PORTS | cut -d, -f$((HAGGLE_TASK_INDEX + 1)))"];
    const deploy = (count, command, others) =>
      start({
        type: "service",
        count,
        command,
        env: { PORTS: ports.join() },
        resources: { cpu: 0.1 },
        constraints: on(8),
        health: { command: check },
        ...others,
      });
    const readiness = async ({ id }) => (await cluster.haggle(["wait", "--ready", id])).code;

    const old = await deploy(2, server);
    expect(await readiness(old)).toBe(0);
    const health = { command: check, failures: 1, startWithin: "1s" };
    const mute = await deploy(4, ["sleep", "600"], { replaces: old.id, health });
    expect(await readiness(mute)).toBe(1);
    expect((await tasksOf(mute)).map(({ attempts }) => attempts)).toEqual([0, 0, 1, 1]);
    expect(await tasksOf(old)).toMatchObject(Array(2).fill({ state: "running", attempts: 1 }));

    await mute.wait();
    const good = await deploy(4, server, { replaces: old.id });
    expect(await readiness(good)).toBe(0);
    expect(await tasksOf(good)).toMatchObject(Array(4).fill({ state: "running", attempts: 1 }));
    await good.cancel();
  }, 120_000);

  test("an HTTP service stays within its limit through an update, a bad version and a drain", async () => {
    const ports = await Promise.all([0, 1, 2].map(freePort));
    // A server logs each change of its own state, so no outage is too short to be seen.
    const server = `
      const { VERSION, PORTS, HAGGLE_TASK_INDEX } = process.env;
      const log = (change) => require("fs").appendFileSync("serving", change + " " + VERSION + "\\n");
      const isGood = VERSION !== "bad";
      require("http")
        .createServer((_, response) => response.writeHead(isGood ? 200 : 500).end(VERSION))
        .listen(Number(PORTS.split(",")[HAGGLE_TASK_INDEX]), "127.0.0.1", () => log(Number(isGood)));
      process.on("SIGTERM", () => process.exit(log(-isGood)));`;
    const check = `port=$(echo $PORTS | cut -d, -f$((HAGGLE_TASK_INDEX + 1))); exec 3<>/dev/tcp/127.0.0.1/$port &&
      printf 'GET / HTTP/1.0\\r\\n\\r\\n' >&3 && read -r _ status _ <&3 && [ $status = 200 ]`;
    const deploy = (VERSION, others) =>
      start({
        name: "web",
        type: "service",
        count: 3,
        command: [process.execPath, "-e", server],
        env: { VERSION, PORTS: ports.join() },
        constraints: on(3, 4),
        prefer: on(3),
        health: { command: ["bash", "-c", check], every: "5s" },
        maxUnavailable: 1,
        ...others,
      });
    const answerAt = (port) =>
      fetch(`http://127.0.0.1:${port}/`).then(
        (response) => response.text(),
        () => "down",
      );
    const serving = (job, version) =>
      until(async () => {
        const isReady = (await tasksOf(job)).every(({ state, reason }) => state === "running" && reason === null);
        return isReady && (await Promise.all(ports.map(answerAt))).every((answer) => answer === version);
      });

    const first = await deploy("one");
    await serving(first, "one");
    const second = await deploy("two", { replaces: "web" });
    expect(await cluster.haggle(["wait", "--ready", second.id])).toMatchObject({ code: 0 });
    expect(await Promise.all(ports.map(answerAt))).toEqual(["two", "two", "two"]);
    expect(await first.wait()).toMatchObject({ state: "cancelled", cancellation: `job ${second.id} replaced it` });
    await serving(second, "two");

    const health = { http: `http://127.0.0.1:${ports[0]}/`, every: "500ms", failures: 2, startWithin: "1s" };
    const bad = await deploy("bad", { replaces: "web", health });
    expect(await cluster.haggle(["wait", "--ready", bad.id])).toMatchObject({
      code: 1,
      stdout: expect.stringContaining("was cancelled, as task 0 failed its health check, so the update was undone"),
    });
    const tasks = await tasksOf(bad);
    expect(tasks.map(({ attempts }) => attempts)).toEqual([1, 0, 0]);
    expect(tasks[0].reason).toMatch(/^failed its health check: ./);
    await serving(second, "two");

    expect((await cluster.haggle(["drain", "a-node-3"])).code).toBe(0);
    await serving(second, "two");
    expect((await tasksOf(second)).map(({ node }) => node)).toEqual(["a-node-4", "a-node-4", "a-node-4"]);

    const changes = linesOf("serving").map((line) => Number(line.split(" ")[0]));
    const counts = changes.map((_, index) => changes.slice(0, index + 1).reduce((sum, change) => sum + change));
    expect(changes.filter((change) => change < 0)).toHaveLength(3 + 1 + 3);
    expect(Math.min(...counts.slice(2))).toBe(2);
    await second.cancel();
  }, 120_000);

  test("a node that shrinks evicts its lowest priority, and runs it again when it grows", async () => {
    const resize = (cpu) => {
      writeFileSync(
        join(cluster.folder, "resize.json"),
        JSON.stringify({ steps: [{ change: { node: "a-node-7", cpu } }] }),
      );
      return cluster.haggle(["inject", "resize.json"]);
    };
    const half = { command: ["sleep", 600], resources: { cpu: 2 }, constraints: on(7) };
    const jobs = [await start({ ...half, priority: "best-effort" }), await start(half)];
    const reach = (...wanted) =>
      until(async () => {
        const tasks = (await Promise.all(jobs.map(tasksOf))).flat();
        return tasks.every(({ state, attempts }, index) => `${state} ${attempts}` === wanted[index]);
      }, wanted.join());
    await reach("running 1", "running 1");
    expect((await resize(2)).code).toBe(0);
    await reach("pending 1", "running 1");
    await resize(4);
    await reach("running 2", "running 1");
    await Promise.all(jobs.map((job) => job.cancel()));
  });

  test("a job over quota is refused, and the quota outlasts a change of share", async () => {
    await cluster.haggle(["queues", "set", "lab", "--quota", "batch.cpu=2"]);
    const { stdout } = await cluster.haggle(["queues", "set", "lab", "--share", "10%"]);
    expect(stdout).toBe("queue lab has a share of 10%, and a quota of 2 cpu for batch\n");
    const job = { duration: "1h", queue: "lab", count: 2, constraints: on(5) };
    const first = await client.submit(job, { key: "once" });
    await first.status();
    const refused = await cluster.haggle(["run", "--detach", "--queue", "lab", "--", "true"]);
    expect(refused.code).not.toBe(0);
    expect(refused.stderr).toContain("it asks for 1 cpu, and the batch quota of queue lab has 0 of 2 left");
    expect((await client.submit(job, { key: "once" })).id).toBe(first.id);
    expect((await cluster.haggle(["queues"])).stdout).toMatch(/^lab +batch +cpu +2 +2$/m);
    await first.cancel();
    await first.wait();
    await (await client.submit(job)).cancel();
    expect(await client.jobs({ queue: "lab" })).toHaveLength(2);
  });

  test("changes to one queue at the same moment all stand", async () => {
    const connection = await Cluster.open(cluster.options);
    await Promise.all([
      setQueue(connection, "busy", 0.05),
      setQueue(connection, "busy", undefined, [parseQuotaChange("batch.cpu=2")]),
    ]);
    const stored = await readQueue(connection, "busy");
    await connection.close();
    expect(stored).toMatchObject({ share: 0.05, quota: { batch: { cpuMillis: 2_000 } } });
  });

  test("replaces must name a running service, and a repeat with the same key is harmless", async () => {
    const service = { name: "api", type: "service", duration: "forever", constraints: on(6) };
    const update = { ...service, replaces: "api" };
    await expect(client.submit(update)).rejects.toThrow("replaces: queue default has no running service api");
    await (await client.submit({ name: "api", duration: "1h", constraints: on(6) })).status();
    await expect(client.submit(update)).rejects.toThrow("is not a service");
    const first = await client.submit(service);
    const second = await client.submit(update, { key: "v2" });
    await first.wait();
    expect((await client.submit(update, { key: "v2" })).id).toBe(second.id);
    expect((await second.status()).state).toBe("running");
  });
});

function freePort() {
  return new Promise((resolve) => {
    const server = createServer().listen(0, "127.0.0.1", () => {
      const { port } = server.address();
      server.close(() => resolve(port));
    });
  });
}
