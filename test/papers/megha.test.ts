import { expect, test } from "vitest";
import { variantsOf } from "../../harness/report/variants.ts";
import { readScenario } from "../../harness/scenario/load.ts";
import { simulate } from "../support/simulate.ts";

// docs/design/research/core-experiments.md has the figures at full size. Here the cluster and its load are 50 times
// smaller, and agents think 50 times slower, so the masters are about as busy.

const pathOf = (name) => `scenarios/papers/megha-${name}.yaml`;
const SHRUNK = [
  "cluster.cells.0.nodes.0.count=200",
  "workload.0.every.exponential=31.25ms",
  "thinking={ message: 1ms, entry: 0.2ms }",
];

/** Plays the file's variant of that name, and then these changes. */
async function play(file, variant, set) {
  const { value } = await readScenario(pathOf(file));
  const { overrides } = variantsOf(value.compare.vary).find(({ name }) => name === variant);
  return (await simulate(pathOf(file), { set: [...overrides, ...set], trace: false, validate: false })).summary;
}

test("one central master saturates, and Sparrow has a long tail, where Megha has neither", async () => {
  const design = (name) => play("designs", `10,000 nodes, ${name}`, SHRUNK);
  const [megha, central, sparrow] = [await design("Megha"), await design("central"), await design("Sparrow")];
  expect(central.busy.localMaster.peak).toBeGreaterThan(0.99);
  expect(megha.busy.localMaster.peak).toBeLessThan(0.8);
  expect(central.allocationMs.p50).toBeGreaterThan(5 * megha.allocationMs.p50);
  expect(sparrow.allocationMs.p99).toBeGreaterThan(2 * megha.allocationMs.p99);
});

test("more masters of both kinds shorten the wait, and more global masters alone lengthen it", async () => {
  const waitMs = async (variant) => (await play("masters", variant, [...SHRUNK, "workload.0.for=2s"])).allocationMs.p50;
  const central = await waitMs("split=1, globalMasters=1");
  expect(await waitMs("split=10, globalMasters=10")).toBeLessThan(central / 2);
  expect(await waitMs("split=1, globalMasters=10")).toBeGreaterThan(central);
});

test("the same work waits no longer on ten times the nodes", async () => {
  const light = ["workload.0.jobs=50", "workload.0.every.exponential=100ms"];
  const waitMs = async (nodes) =>
    (await play("size", "count=1000, Megha", [...light, `cluster.cells.0.nodes.0.count=${nodes}`])).allocationMs.p50;
  expect(await waitMs(1_000)).toBeLessThan(1.1 * (await waitMs(100)));
});
