import { fileURLToPath } from "node:url";
import { afterAll, afterEach, beforeAll, expect, test, vi } from "vitest";
import { clientOn } from "../../../client/client.ts";
import { Cluster } from "../../../client/cluster.ts";
import { drainNode } from "../../../client/moves.ts";
import { collect } from "../../client/support.ts";
import { Running, startDev, until } from "../../support/cluster.ts";

const example = (name) => fileURLToPath(new URL(`../../../examples/${name}`, import.meta.url));

let cluster;
let inner;
let client;
beforeAll(async () => {
  cluster = await startDev(["--nodes", 2, "--cpu", 2, "--memory", "1Gi"]);
  inner = await Cluster.open(cluster.options);
  client = clientOn(inner);
}, 180_000);
afterEach(async () => {
  for (const { job: id } of (await client.jobs()).filter(({ ended }) => !ended)) {
    const job = await client.job(id);
    await job.cancel();
    await job.wait();
  }
});
afterAll(async () => {
  await client?.close();
  await cluster?.stop();
});

async function started(spec) {
  const job = await client.submit(spec);
  for await (const { counts, count } of job.follow()) if (counts.running === count) break;
  return job;
}

async function table(args) {
  return (await cluster.haggle(args)).stdout.replace(/ {2,}/g, " | ");
}

test("the example files run, one after the other, and a key makes a second submission harmless", async () => {
  const submit = ["submit", example("array.yaml"), "--key", "k"];
  const { job } = await cluster.json(submit);
  const [again] = await Promise.all([cluster.json(submit), cluster.json(["submit", example("after.yaml")])]);
  expect(again).toEqual({ job });
  expect((await cluster.haggle(["wait", "report"])).code).toBe(0);
  const [status, logs] = await Promise.all([
    cluster.json(["status", job.slice(0, 6)]),
    cluster.haggle(["logs", "primes"]),
  ]);
  expect(status).toMatchObject({ job, state: "succeeded" });
  expect(status.tasks[5]).toMatchObject({
    index: 5,
    state: "succeeded",
    node: expect.any(String),
    attempts: 1,
    exitCode: 0,
  });
  expect(logs.stdout.match(/^\d+/gm)).toEqual(["2262", "1941", "1854", "1780", "1755", "1709"]);
});

test("the library's example runs", async () => {
  const { code, stdout } = await new Running([process.execPath, example("library.js")], { env: cluster.env }).ended;
  expect(stdout).toMatch(/^(task \d ran on a-node-\d\n){3}job \w+ succeeded: 3 of 3 tasks\n$/);
  expect(code).toBe(0);
});

test("why and --dry-run give each node's verdict, and the job starts when room appears", async () => {
  const blocker = await started({ duration: "forever", resources: { cpu: 1.5 }, constraints: ["node = a-node-1"] });
  const waiter = await client.submit({ name: "waiter", command: "true", constraints: ["node != a-node-2"] });
  // Now and then the master tries to force the waiter in, and its claim shows for a moment.
  await vi.waitFor(async () => {
    const [why, dryRun, nodes] = await Promise.all([
      table(["why", "waiter"]),
      cluster.json(["run", "--dry-run", "true"]),
      table(["nodes"]),
    ]);
    expect(why).toContain("is waiting for room");
    expect(why).toContain("a-node-1 | not now | 0.5/2 | asked 1 cpu, 0.5 free");
    expect(why).toContain("a-node-2 | never | 2/2 | needs node != a-node-2, has node = a-node-2");
    expect(dryRun.nodes.map(({ verdict, free }) => [verdict, free.cpu])).toEqual([
      ["not now", 0.5],
      ["fits", 2],
    ]);
    expect(nodes).toMatch(/a-node-1 \| a \| ready \| \w+ \| 1 \| 1.5\/2/);
  }, 30_000);
  await blocker.cancel();
  expect((await waiter.wait()).state).toBe("succeeded");
});

test("a failed parent cancels the jobs after it, and they say so", async () => {
  const parent = await client.submit({ command: "false" });
  const child = await client.submit({ command: "true", after: [parent.id] });
  expect(await child.wait()).toMatchObject({ state: "cancelled", cancellation: expect.stringContaining(parent.id) });
  expect((await child.status()).tasks).toMatchObject([{ state: "cancelled", node: null }]);
});

test("a queue is set up on the running cluster, and shows its share, use and backlog", async () => {
  expect((await cluster.haggle(["queues", "set", "lab.*", "--share", "75%"])).code).toBe(0);
  await client.submit({ duration: "forever", queue: "lab.*", count: 7 });
  const over = await cluster.haggle(["queues", "set", "default", "--share", "50%"]);
  expect([over.code, over.stderr]).toEqual([2, expect.stringContaining("add up to 125%")]);
  await until(async () => (await table(["queues"])).includes("lab.* | 75% | 100% | 4 | 3 | global-1"));
});

test("migrate reports both costs, logs follow the move, and trace shows the negotiation", async () => {
  const { job: id } = await cluster.json(["submit", example("service.yaml")]);
  const following = cluster.spawn(["logs", "counter", "-f"]);
  const [, from] = await following.printed(/^1 on (\S+)$/m);
  const { moves } = await cluster.json(["migrate", "counter"]);
  const cost = { bytes: expect.any(Number), durationMs: expect.any(Number), downtimeMs: expect.any(Number) };
  const to = from === "a-node-1" ? "a-node-2" : "a-node-1";
  expect(moves).toEqual([{ job: id, task: 0, from, to, problem: null, predicted: cost, measured: cost }]);
  const job = await client.job(id);
  expect((await job.status()).tasks).toMatchObject([{ node: to, attempts: 1 }]);
  await following.printed(new RegExp(`on ${to}`));
  await job.cancel();
  const counts = (await following.ended).stdout.match(/^\d+/gm).map(Number);
  expect(counts).toEqual(counts.map((_, index) => index + 1));

  const { stdout } = await cluster.haggle(["trace", "--job", id, "--format", "jsonl"]);
  const messages = stdout
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect(messages).toContainEqual(expect.objectContaining({ type: "GetCandidateNodesRequest", to: "a-broker-1" }));
  expect(messages).toContainEqual(expect.objectContaining({ type: "TaskHandoverRequest", from, to }));
});

test("drain moves what it can, and says what stays and why", async () => {
  await drainNode(inner, "a-node-2", false);
  const movable = await started({ duration: "forever" });
  const fixed = await started({ command: ["sleep", "600"] });
  await drainNode(inner, "a-node-2", true);
  const { code, stdout } = await cluster.haggle(["drain", "a-node-1"]);
  expect(stdout).toMatch(new RegExp(`${movable.id} +0 +a-node-1 +a-node-2`));
  expect(stdout).toMatch(new RegExp(`${fixed.id} +0 +a-node-1 +.*never`));
  expect(code).toBe(1);
  expect((await client.nodes()).map(({ state }) => state)).toEqual(["draining", "ready"]);
  expect((await cluster.haggle(["drain", "a-node-1", "--undo"])).stdout).toContain("takes work again");
});

test("rebalance previews its moves, and then makes them", async () => {
  await drainNode(inner, "a-node-2", false);
  const job = await started({ duration: "forever", count: 4, resources: { cpu: 0.5, memory: "250Mi" } });
  const onSecond = async () => (await job.status()).tasks.filter(({ node }) => node === "a-node-2").length;
  await drainNode(inner, "a-node-2", true);
  const preview = await cluster.json(["rebalance", "--dry-run"]);
  expect(preview.moves).toContainEqual(expect.objectContaining({ to: "a-node-2", measured: null }));
  await cluster.json(["rebalance"]);
  await until(async () => (await onSecond()) > 0);
});

test("follow reports a task's states in order", async () => {
  const updates = await collect((await client.submit({ duration: "200ms" })).follow());
  const states = new Set(updates.flatMap(({ changed }) => changed.map(({ state }) => state)));
  expect([...states].slice(-2)).toEqual(["running", "succeeded"]);
});
