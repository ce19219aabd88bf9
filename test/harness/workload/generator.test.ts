import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { z } from "zod";
import { readDocument } from "../../../client/files/document.ts";
import { jobSpecSchema } from "../../../protocol/spec/job.ts";
import { durationsOf, workloadFolder } from "./support.ts";

const { open, nodes, refusal } = workloadFolder();
const generate = (source, context = {}) => open({ format: "generate", ...source }, context);
const sum = (values) => values.reduce((total, value) => total + value, 0);
const HOUR_MS = 3_600_000;

function expectNear(actual, expected, tolerance) {
  expect(Math.abs(actual / expected - 1), `${actual} against ${expected}`).toBeLessThan(tolerance);
}

/** One entry per task. */
function tasksOf(arrivals) {
  return arrivals.flatMap(({ atMs, spec }) =>
    durationsOf(spec).map((ms) => ({ atMs, endMs: atMs + ms, ...spec.task })),
  );
}

const runningAt = (tasks, nowMs) => tasks.filter(({ atMs, endMs }) => atMs <= nowMs && nowMs < endMs);

test("fixed values give a fixed workload, which ends at jobs, for or the scenario's until", async () => {
  const source = { name: "x", every: "10s", count: 2, duration: "1m" };
  const expected = [0, 10, 20].map((at, index) => [`x-${index + 1}`, at, [60, 60]]);
  expect((await generate({ ...source, jobs: 3 })).jobs).toEqual(expected);
  expect((await generate({ ...source, for: "30s" })).jobs).toEqual(expected);
  expect((await generate(source, { untilMs: 25_000 })).jobs).toEqual(expected);
});

test("one seed gives the same valid jobs, and changing one distribution leaves the others' draws alone", async () => {
  const source = {
    jobs: 50,
    every: { exponential: "1s" },
    count: { uniform: [1, 5] },
    duration: { lognormal: "1m" },
    resources: { cpu: { exponential: "2m" }, gpu: { uniform: [0, 4] } },
    spikes: { every: "1m", lasting: "5s", cpu: 1 },
  };
  const { jobs, specs } = await generate(source);
  for (const spec of specs) jobSpecSchema.parse(spec);
  expect((await generate(source)).specs).toEqual(specs);
  expect((await generate(source, { seed: 2 })).jobs).not.toEqual(jobs);
  expect((await generate(source, { stream: "other" })).jobs[1][1]).not.toBe(jobs[1][1]);
  expect((await generate({ ...source, resources: { memory: { exponential: "1Gi" } } })).jobs).toEqual(jobs);
});

test.each([
  [{ uniform: [10, 30] }, 20, 20],
  [{ exponential: 10 }, 10, 10 * Math.LN2],
  [{ exponential: 10, max: 10 }, 10 * (1 - 1 / Math.E), 10 * Math.LN2],
  [{ lognormal: 10, sigma: 1 }, 10, 10 * Math.exp(-0.5)],
  [{ pareto: 10, shape: 3 }, 15, 10 * 2 ** (1 / 3)],
  [{ oneOf: [1, 11], weights: [3, 1] }, 3.5, 1],
])("%j has the mean %d and the median %d", async (duration, mean, median) => {
  const [[, , seconds]] = (await generate({ jobs: 1, every: 0, count: 10_000, duration })).jobs;
  expectNear(sum(seconds) / seconds.length, mean, 0.04);
  expectNear(seconds.sort((left, right) => left - right)[5000], median, 0.04);
});

test("the ends of a uniform range of whole numbers are as likely as its middle", async () => {
  const { specs } = await generate({ jobs: 3000, every: 1, count: { uniform: [1, 3] }, duration: 1 });
  for (const size of [1, 2, 3]) expectNear(specs.filter(({ count }) => count === size).length, 1000, 0.1);
});

test.each([["1h"], [{ lognormal: "1h", sigma: 1.5 }]])(
  "tasksPerNode holds steady with durations of %j",
  async (duration) => {
    const { arrivals } = await generate({ tasksPerNode: 4, duration, for: "2h" }, { nodeCount: 1000 });
    const tasks = tasksOf(arrivals);
    expect(runningAt(tasks, 0)).toHaveLength(4000);
    for (const hours of [0.2, 0.9, 1.9]) expectNear(runningAt(tasks, hours * HOUR_MS).length, 4000, 0.05);
  },
);

test("tasks that run for ever fill the cell once", async () => {
  const { workload, specs } = await generate({ tasksPerNode: 2, duration: "forever", rampUp: "20s" });
  expect(workload).toMatchObject({ taskCount: 20, lastArrivalMs: 19_000 });
  expect(specs[0].task).toMatchObject({ type: "service", work: { durationMs: undefined } });
});

test.each([
  [{ duration: 1 }, "needs every (the time between jobs) or tasksPerNode"],
  [{ duration: 1, every: 1 }, "never ends"],
  [{ duration: 1, every: 0, for: "1h" }, "every: can be 0 only with a number of jobs"],
  [{ duration: 1, every: "1ms", for: "1d" }, "has about 86400000 jobs, and the limit is 10000000"],
  [{ duration: 1, every: 1, jobs: 1000, count: 1e6 }, "tasks, and the limit is 100000000"],
  [{ duration: 1, every: 1, tasksPerNode: 1 }, "every: cannot go with tasksPerNode"],
  [{ duration: 0, tasksPerNode: 1 }, "duration: must be longer than zero"],
  [{ tasksPerNode: 1 }, "duration: is required"],
  [{ every: { poisson: 1 }, duration: 1 }, "every: must be one value, or a map with one of uniform, exponential"],
  [{ every: 1, duration: { uniform: [5, 1] } }, "duration.uniform: must be [lowest, highest]"],
  [{ every: 1, duration: { exponential: "1Gi" } }, 'duration.exponential: "1Gi" is not a duration'],
  [{ every: 1, duration: { oneOf: [1, 2], weights: [1] } }, "duration.weights: needs one weight for each value"],
  [{ every: 1, duration: 1, use: { cpu: 50 } }, 'use.cpu: "50" is not a percentage like 60%'],
])("%j is refused", async (source, message) => {
  expect(await refusal(generate(source))).toContain(message);
});

test.each([1250, 5000])("google-cell at %d nodes has the paper's load, spike rate and turnover", async (count) => {
  const path = fileURLToPath(new URL("../../../scenarios/google-cell.yaml", import.meta.url));
  const { value: scenario } = await readDocument(path, z.any(), [`cluster.cells.0.nodes.0.count=${count}`]);
  const machines = (await nodes(scenario.cluster.cells[0].nodes[0])).nodes.map(({ capacity }) => capacity);
  const context = (index) => ({ nodeCount: machines.length, untilMs: HOUR_MS, stream: `workload-${index}` });
  const loads = await Promise.all(scenario.workload.map((source, index) => open(source, context(index))));
  const tasks = tasksOf(loads.flatMap(({ arrivals }) => arrivals));
  const spiking = runningAt(tasks, HOUR_MS / 2).map(({ work }) => work.use);
  const share = (name) => {
    const means = spiking.map(
      (use) => (use.base[name] * use.everyMs + use.peak[name] * use.lastingMs) / (use.everyMs + use.lastingMs),
    );
    return sum(means) / sum(machines.map((capacity) => capacity[name]));
  };
  // Memory is the scarcer resource, so a machine holds tasks in proportion to it.
  const hosts = machines.flatMap((capacity) => Array(Math.round(capacity.memoryBytes / 2 ** 30)).fill(capacity));
  const jumpsPerMinute = spiking.map(({ base, peak, everyMs, lastingMs }, index) => {
    const host = hosts[index % hosts.length];
    const isJump = ["cpuMillis", "memoryBytes"].some((name) => peak[name] - base[name] > host[name] / 10);
    return isJump ? 60_000 / (everyMs + lastingMs) : 0;
  });
  expectNear(spiking.length / count, 10.6, 0.02);
  expectNear(share("cpuMillis"), 0.436, 0.02);
  expectNear(share("memoryBytes"), 0.621, 0.02);
  expectNear(sum(jumpsPerMinute) / count, 212 / 12_460, 0.05);
  expectNear(tasks.filter(({ endMs }) => endMs < HOUR_MS).length / count, 1.01, 0.12);
});
