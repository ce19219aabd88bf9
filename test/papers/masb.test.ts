import { expect, test } from "vitest";
import { scenarioOf, simulate } from "../support/simulate.ts";

// docs/design/research/core-experiments.md has the figures at full size.

const PATH = "scenarios/papers/masb.yaml";
const SHRUNK = ["cluster.cells.0.nodes.0.count=40", "until=25m"];
const play = async (...set) =>
  (await simulate(PATH, { set: [...SHRUNK, ...set], trace: false, validate: false })).summary;
const sum = (values) => values.reduce((total, value) => total + value, 0);

test("production tasks ask for the paper's 85% of the CPU and 70% of the memory", async () => {
  const { topology, workloads } = await scenarioOf(PATH, ["cluster.cells.0.nodes.0.count=1000", "until=11m"]);
  const requests = [];
  for await (const { spec } of workloads[0].arrivals()) requests.push(spec.task.resources);
  const share = (key) => sum(requests.map((each) => each[key])) / sum(topology.nodes.map((node) => node.capacity[key]));
  expect(Math.abs(share("cpuMillis") - 0.85)).toBeLessThan(0.03);
  expect(Math.abs(share("memoryBytes") - 0.7)).toBeLessThan(0.03);
});

test("106% of the load runs, with overload under the paper's limit, and most nodes proportional", async () => {
  const { tasks, nodeShare, utilisation } = await play("workload.*.tasksPerNode=+6%");
  expect(Math.abs(utilisation.cpu - 1.06 * 0.436)).toBeLessThan(0.04);
  expect(Math.abs(utilisation.memory - 1.06 * 0.621)).toBeLessThan(0.04);
  expect(tasks.pending).toBeLessThan(0.01 * tasks.submitted);
  expect(nodeShare.overloaded).toBeLessThan(0.005);
  expect(nodeShare.proportional).toBeGreaterThan(0.5);
});

test("moves end most of the overload that spikes cause", async () => {
  // So small a cell would otherwise see no overload in so short a time.
  const spiky = ["workload.*.spikes.every=45m", "expect="];
  const [moved, unmoved] = [await play(...spiky), await play(...spiky, "policy.rebalance=false")];
  expect(moved.nodeShare.overloaded).toBeLessThan(unmoved.nodeShare.overloaded / 2);
});

test("placing by gain leaves more nodes disproportional than the plain score does", async () => {
  const [plain, gain] = [await play(), await play("policy.packing=gain")];
  expect(gain.nodeShare.disproportional).toBeGreaterThan(1.3 * plain.nodeShare.disproportional);
});
