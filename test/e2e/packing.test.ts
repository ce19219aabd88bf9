import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { afterAll, beforeAll, expect, test } from "vitest";
import { connect } from "../../client/index.ts";
import { TestCluster, until } from "../support/cluster.ts";

// Each test has a node of its own. The GPUs are declared: no device is touched.

const cluster = new TestCluster();
let client;
beforeAll(async () => {
  const config = join(cluster.folder, "haggle.yaml");
  writeFileSync(config, "policy: { sizingWindow: 1s, rebalance: false }");
  await cluster.startDev(["--nodes", 5, "--cpu", 2, "--memory", "1Gi", "--resource", "gpu=2", "--config", config]);
  client = await connect(cluster.options);
}, 180_000);
afterAll(async () => {
  await client?.close();
  await cluster.stop();
});

const on = (number) => [`node = a-node-${number}`];
const flag = (name) => join(cluster.folder, name);
const waitingFor = (name) => `until [ -e ${flag(name)} ]; do sleep 0.2; done`;
const firstTask = async (job) => (await job.status()).tasks[0];
const running = (job) => until(async () => (await job.status()).counts.pending === 0, "the job to start");

async function outputOf(job) {
  let text = "";
  for await (const event of job.logs()) if (event.kind === "data") text += Buffer.from(event.data).toString();
  return text;
}

test.concurrent("opportunistic work runs on a fully requested but idle node, and gives way when its owner gets busy", async () => {
  const command = `${waitingFor("busy")}; yes > /dev/null & yes > /dev/null`;
  const owner = await client.submit({ command, resources: { cpu: 2, memory: "1Gi" }, constraints: on(1) });
  await running(owner);
  const flags = ["--detach", "--opportunistic", "--constraint", ...on(1)];
  const extra = await client.job((await cluster.json(["run", ...flags, "--", "sleep", "600"])).job);
  await running(extra);

  writeFileSync(flag("busy"), "");
  await until(async () => (await firstTask(extra)).reason === "was evicted from its node", "the eviction");
  expect((await cluster.haggle(["why", extra.id])).stdout).toMatch(/opportunistic.*given way.*idle/s);
  expect(await firstTask(owner)).toMatchObject({ state: "running", attempts: 1 });
  await Promise.all([extra.cancel(), owner.cancel()]);
});

test.concurrent("tasks share declared GPUs by device, and are told which are theirs", async () => {
  const submit = (gpu) =>
    client.submit({
      command: `echo $CUDA_VISIBLE_DEVICES; ${waitingFor("leave")}`,
      resources: { cpu: 0.1, gpu },
      constraints: on(2),
    });
  const jobs = [];
  for (const gpu of [0.6, 0.6, 0.3]) await running(jobs[jobs.push(await submit(gpu)) - 1]);
  jobs.push(await submit(0.5));
  const [table, why] = await Promise.all([cluster.haggle(["nodes"]), cluster.haggle(["why", jobs[3].id])]);
  expect(table.stdout).toContain("1.5/2 (0.9 0.6)");
  expect(why.stdout).toMatch(/a-node-2 +not now .*0\.5.*0\.4/);
  expect((await client.nodes()).find(({ name }) => name === "a-node-2").gpus).toEqual([0.9, 0.6]);

  jobs.push(await submit(2));
  writeFileSync(flag("leave"), "");
  await Promise.all(jobs.map((job) => job.wait()));
  expect(await Promise.all([0, 1, 2, 4].map((index) => outputOf(jobs[index])))).toEqual(["0\n", "1\n", "0\n", "0,1\n"]);
});

test.concurrent("every job gets a recommendation, and one that sizes itself takes it up", async () => {
  const job = { command: "sleep 600", resources: { cpu: 1, memory: "500Mi" }, constraints: on(3) };
  const [fixed, auto] = [await client.submit(job), await client.submit({ ...job, autoSize: { min: { cpu: 0.25 } } })];
  await until(async () => (await auto.status()).resources.cpu === 0.25, "the resize");
  await until(async () => (await client.nodes())[2].requested.cpu === 1.25, "the node to follow");
  await until(async () => (await fixed.status()).recommendation);
  const { resources, recommendation } = await cluster.json(["status", fixed.id]);
  expect(resources).toEqual({ cpu: 1, memory: 500 * 2 ** 20 });
  expect(recommendation.memory).toBeLessThan(100 * 2 ** 20);
  expect((await cluster.haggle(["status", fixed.id])).stdout).toMatch(
    /Suggested +[\d.]+ cpu, .* memory, by its measured use/,
  );
  expect(await firstTask(auto)).toMatchObject({ state: "running", attempts: 1 });
});

test.concurrent("an elastic task is told its grant, and phases run in order", async () => {
  await running(
    await client.submit({ command: "sleep 600", resources: { cpu: 0.1, memory: "800Mi" }, constraints: on(4) }),
  );
  const elastic = await client.submit({
    command: "echo $HAGGLE_MEMORY_BYTES",
    resources: { memory: "500Mi" },
    estimate: "1s",
    elastic: { memory: "100Mi", slowdown: 2 },
    constraints: on(4),
  });
  const phases = ["network", "cpu", "disk"].map((resource) => ({ resource, command: `echo ${resource}` }));
  const phased = await client.submit({ phases, constraints: on(4) });
  await Promise.all([elastic.wait(), phased.wait()]);
  expect([await outputOf(elastic), await outputOf(phased)]).toEqual([`${100 * 2 ** 20}\n`, "network\ncpu\ndisk\n"]);
});

test.concurrent("haggle compact prints the fewest nodes for each variant, and what fails with fewer", async () => {
  const scenario = fileURLToPath(new URL("../../scenarios/packing/elastic.yaml", import.meta.url));
  const flags = [
    "--seeds",
    2,
    "--set",
    "cluster.cells.0.nodes.0.count=5",
    "--vary",
    "steps.1.submit.elastic.slowdown=5,1.5",
  ];
  const { code, stdout } = await cluster.haggle(["compact", scenario, ...flags]);
  expect(stdout).toMatch(/slowdown=5 +2 .*expected jobs.sort.completionSeconds <= 200s, but found 400/);
  expect(stdout).toMatch(/slowdown=1.5 +1 .*-50%/);
  expect(code).toBe(0);
});

test.concurrent("why tells that a job's node is overloaded, and why it moves nothing", async () => {
  const job = await client.submit({ duration: "10m", use: { cpu: 3 }, constraints: on(5) });
  const note = "Note: its node a-node-5 is overloaded and moves nothing: policy.rebalance is off.";
  await until(async () => (await cluster.haggle(["why", job.id])).stdout.includes(note), "the note");
  await job.cancel();
});
