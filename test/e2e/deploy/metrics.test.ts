import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:net";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { connect } from "../../../client/index.ts";
import { metricsField } from "../../../runtime/metrics/address.ts";
import { createInstruments } from "../../../runtime/metrics/instruments.ts";
import { ProcessMonitor } from "../../../runtime/metrics/monitor.ts";
import { serveMetrics } from "../../../runtime/metrics/server.ts";
import { startDev, TestCluster, until } from "../../support/cluster.ts";
import { freePort } from "../../support/nats.ts";

const urlOf = async (running) => (await running.printed(/(http:\/\/127\.0\.0\.1:\d+)\/metrics/))[1];

/** By series, as in `haggle_node_tasks{node="a"}`. */
async function scrape(url) {
  const lines = (await (await fetch(`${url}/metrics`)).text()).split("\n").filter((line) => /^\w/.test(line));
  return Object.fromEntries(lines.map((line) => /^(.*) (\S+)$/.exec(line)).map(([, key, value]) => [key, +value]));
}

const showsSoon = (url, series) => expect.poll(() => scrape(url), { timeout: 30_000 }).toMatchObject(series);

describe("a live cluster", () => {
  const name = 'odd "node" \\';
  const label = 'node="odd \\"node\\" \\\\"';
  let cluster, client, node, devUrl, nodeUrl;

  beforeAll(async () => {
    cluster = await startDev(["--nodes", 1, "--cpu", 1, "--masters", 2, "--metrics", 0]);
    const offer = ["--cpu", 2, "--memory", "1Gi", "--resource", "gpu=1", "--label", "own=process"];
    node = await cluster.startAgent(["--role", "node", "--name", name, ...offer], { env: { HAGGLE_METRICS: "0" } });
    [devUrl, nodeUrl] = await Promise.all([urlOf(cluster.dev), urlOf(node)]);
    client = await connect(cluster.options);
  });
  afterAll(async () => {
    await client?.close();
    await cluster?.stop();
  });

  test("a node reports its tasks, and the masters their queue and their cell", async () => {
    const constraints = ["own = process"];
    await (await client.submit({ duration: 0, exitCode: 3, constraints })).wait();
    const job = await client.submit({ duration: "forever", count: 3, constraints, resources: { memory: "256Mi" } });
    await showsSoon(nodeUrl, {
      [`haggle_node_tasks{${label}}`]: 2,
      [`haggle_node_capacity{${label},resource="gpu"}`]: 1,
      [`haggle_node_requested{${label},resource="cpu"}`]: 2,
      [`haggle_node_requested{${label},resource="memory"}`]: 512 * 2 ** 20,
      [`haggle_node_class{${label},class="superTight"}`]: 1,
      [`haggle_node_tasks_ended_total{${label},outcome="failed"}`]: 1,
      [`haggle_node_tasks_ended_total{${label},outcome="succeeded"}`]: 0,
      haggle_nats_connected: 1,
    });
    await showsSoon(devUrl, {
      'haggle_queue_tasks{queue="default",state="running"}': 2,
      'haggle_queue_tasks{queue="default",state="pending"}': 1,
      'haggle_queue_use_ratio{queue="default"}': 2 / 3,
      'haggle_cell_nodes{cell="a",state="ready"}': 2,
      'haggle_cell_negotiation_seconds_count{cell="a"}': 3,
    });
    const series = await scrape(devUrl);
    const leading = (master) => series[`haggle_master_leading{agent="${master}",role="local-master",cell="a"}`];
    expect([leading("a-master-1"), leading("a-master-2")].sort()).toEqual([0, 1]);
    expect(series['haggle_ledger_writes_total{status="written"}']).toBeGreaterThan(0);
    // A scrape asks its questions inside the process.
    const answers = 'haggle_messages_sent_total{type="QueueResponse"}';
    expect((await scrape(devUrl))[answers]).toBe(series[answers]);
    await job.cancel();
    await showsSoon(nodeUrl, { [`haggle_node_tasks{${label}}`]: 0 });
  });

  test("a move counts at its source", async () => {
    const job = await client.submit({ duration: "forever", resources: { memory: "16Mi" } });
    const source = await until(async () => (await job.status()).tasks.find(({ state }) => state === "running")?.node);
    expect((await cluster.haggle(["migrate", job.id])).code).toBe(0);
    const [url, own] = source === name ? [nodeUrl, label] : [devUrl, 'node="a-node-1"'];
    await showsSoon(url, { [`haggle_node_transfers_total{${own},result="sent"}`]: 1 });
    expect((await scrape(url))[`haggle_node_transferred_bytes_total{${own}}`]).toBeGreaterThanOrEqual(16 * 2 ** 20);
  });

  test("health is 200 while the agent can work, and 503 with the reason once NATS is gone", async () => {
    const health = async () => {
      const response = await fetch(`${nodeUrl}/health`);
      return { status: response.status, ...(await response.json()) };
    };
    expect(await health()).toMatchObject({ status: 200, agents: [{ name, role: "node", cell: "a", ready: true }] });
    await cluster.dev.kill("SIGINT");
    await expect.poll(health, { timeout: 30_000 }).toMatchObject({ status: 503, ready: false, nats: "disconnected" });
  });
});

test("an agent that still waits for NATS says so, and a second one cannot have its port", async () => {
  const cluster = new TestCluster();
  onTestFinished(() => cluster.stop());
  const args = ["--role", "broker", "--server", `127.0.0.1:${await freePort()}`, "--metrics"];
  const url = await urlOf(cluster.spawnAgent([...args, 0]));
  expect((await fetch(`${url}/health`)).status).toBe(503);
  expect((await fetch(`${url}/other`)).status).toBe(404);
  expect((await fetch(`${url}/metrics`, { method: "POST" })).status).toBe(405);
  const second = await cluster.spawnAgent([...args, new URL(url).port]).ended;
  expect(second).toMatchObject({ code: 1, stderr: expect.stringMatching(/port is in use. Give --metrics another/) });
});

test("by default it listens on loopback, and on a free port when the usual one is taken", async () => {
  const holder = createServer().listen(7422, "127.0.0.1");
  await once(holder, "listening").catch(() => "another process has it, which serves as well");
  const server = await serveMetrics(new ProcessMonitor(), undefined);
  server.close();
  holder.close();
  expect(server.url).toMatch(/^http:\/\/127\.0\.0\.1:(?!7422\/)\d+\/metrics$/);
});

test("--metrics takes a port, an address or off", () => {
  expect(["9100", "0.0.0.0:1", "[::]:2", "OFF"].map((text) => metricsField.parse(text))).toEqual([
    { host: "127.0.0.1", port: 9100 },
    { host: "0.0.0.0", port: 1 },
    { host: "::", port: 2 },
    "off",
  ]);
  for (const text of [":7422", "host", "70000", "[1:2]:3", "http://host:1"]) {
    expect(metricsField.safeParse(text).success, text).toBe(false);
  }
});

test("the docs list exactly the metrics that exist, and the alerts use no other", () => {
  const namesIn = (path) => new Set(readFileSync(path, "utf8").match(/\b(haggle|process)_[a-z_]+/g));
  const { registry } = createInstruments();
  const names = new Set(registry.getMetricsAsArray().map(({ name }) => name));
  expect(namesIn("docs/reference/metrics.md")).toEqual(names);
  expect([...namesIn("deploy/prometheus/alerts.yml")].filter((name) => !names.has(name))).toEqual([]);
});
