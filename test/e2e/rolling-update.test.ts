import { createServer } from "node:net";
import { describe, expect, test } from "vitest";
import { until } from "../support/cluster.ts";
import { on, tasksOf, useSharedCluster } from "./shared-cluster.ts";

const dev = useSharedCluster(4);
const { start, linesOf } = dev;

describe.concurrent("a rolling update", () => {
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
        constraints: on(1),
        health: { command: check },
        ...others,
      });
    const readiness = async ({ id }) => (await dev.cluster.haggle(["wait", "--ready", id])).code;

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
    expect(await dev.cluster.haggle(["wait", "--ready", second.id])).toMatchObject({ code: 0 });
    expect(await Promise.all(ports.map(answerAt))).toEqual(["two", "two", "two"]);
    expect(await first.wait()).toMatchObject({ state: "cancelled", cancellation: `job ${second.id} replaced it` });
    await serving(second, "two");

    const health = { http: `http://127.0.0.1:${ports[0]}/`, every: "500ms", failures: 2, startWithin: "1s" };
    const bad = await deploy("bad", { replaces: "web", health });
    expect(await dev.cluster.haggle(["wait", "--ready", bad.id])).toMatchObject({
      code: 1,
      stdout: expect.stringContaining("was cancelled, as task 0 failed its health check, so the update was undone"),
    });
    const tasks = await tasksOf(bad);
    expect(tasks.map(({ attempts }) => attempts)).toEqual([1, 0, 0]);
    expect(tasks[0].reason).toMatch(/^failed its health check: ./);
    await serving(second, "two");

    expect((await dev.cluster.haggle(["drain", "a-node-3"])).code).toBe(0);
    await serving(second, "two");
    expect((await tasksOf(second)).map(({ node }) => node)).toEqual(["a-node-4", "a-node-4", "a-node-4"]);

    const changes = linesOf("serving").map((line) => Number(line.split(" ")[0]));
    const counts = changes.map((_, index) => changes.slice(0, index + 1).reduce((sum, change) => sum + change));
    expect(changes.filter((change) => change < 0)).toHaveLength(3 + 1 + 3);
    expect(Math.min(...counts.slice(2))).toBe(2);
    await second.cancel();
  }, 120_000);

  test("replaces must name a running service, and a repeat with the same key is harmless", async () => {
    const service = { name: "api", type: "service", duration: "forever", constraints: on(2) };
    const update = { ...service, replaces: "api" };
    await expect(dev.client.submit(update)).rejects.toThrow("replaces: queue default has no running service api");
    await (await dev.client.submit({ name: "api", duration: "1h", constraints: on(2) })).status();
    await expect(dev.client.submit(update)).rejects.toThrow("is not a service");
    const first = await dev.client.submit(service);
    const second = await dev.client.submit(update, { key: "v2" });
    await first.wait();
    expect((await dev.client.submit(update, { key: "v2" })).id).toBe(second.id);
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
