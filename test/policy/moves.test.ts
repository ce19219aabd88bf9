import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { distanceBetween, linearCost, moveCostOf, preCopyCost } from "../../policy/move-cost.ts";
import { balanceOf } from "../../policy/rebalance.ts";
import { amount, nodeAt, policyWith, SEEDED, specOf } from "./support.ts";

// From the logs in the MASB paper, where memory is a fraction of 16,384 MB.
test.each([
  [0.01357, 322.33],
  [0.001932, 131.65],
  [0.03104, 608.56],
])("memory %f costs %f MB to move", (memory, megabytes) => {
  expect(linearCost(memory * 16_384e6, 125e6).bytes / 1e6).toBeCloseTo(megabytes, 2);
});

describe("pre-copy", () => {
  test("sends an idle task's memory once, with no downtime", () => {
    expect(preCopyCost(1e9, 0, 100e6)).toEqual({ bytes: 1e9, durationMs: 10_000, downtimeMs: 0 });
  });

  test("halves each round when the task writes at half the bandwidth, until one fits the downtime", () => {
    const rounds = [1000, 500, 250, 125, 62.5, 31.25, 15.625];
    const cost = preCopyCost(1e9, 50e6, 100e6);
    expect(cost.bytes / 1e6).toBeCloseTo(rounds.reduce((sum, round) => sum + round));
    expect(cost.downtimeMs).toBeCloseTo(156.25);
  });

  test("cannot converge when the task writes as fast as the network carries", () => {
    expect(preCopyCost(1e9, 100e6, 100e6)).toBeUndefined();
  });

  test("moves a tiny task at any rate of writing", () => {
    expect(preCopyCost(10e6, 1e9, 100e6)).toMatchObject({ bytes: 20e6, downtimeMs: expect.closeTo(100) });
  });

  test("may converge within a rack and not between cells", () => {
    const policy = policyWith({ moveCost: "pre-copy" });
    const { task } = specOf({ dirtyRate: "50MB/s" });
    const site = (cell, rack) => ({ cell, labels: { rack } });
    const distances = [site("a", "1"), site("a", "2"), site("b", "1")].map((to) => distanceBetween(site("a", "1"), to));
    expect(distances).toEqual([1, 2, 4]);
    const [rack, cell, beyond] = distances.map((distance) => moveCostOf(policy, task, 1e9, distance));
    expect(cell.bytes).toBeGreaterThan(rack.bytes);
    expect(beyond).toBeUndefined();
  });
});

test("a checkpoint move is down throughout, and a restart sends nothing", () => {
  const costOf = (migration) => moveCostOf(policyWith({ moveCost: "linear" }), specOf({ migration }).task, 150e6);
  expect(costOf("checkpoint")).toEqual({ bytes: 250e6, durationMs: 2000, downtimeMs: 2000 });
  expect(costOf("restart").bytes).toBe(0);
});

describe("rebalancing", () => {
  test.each(["spread", "tight"])("for %s packing never finds a clear gain in moving a task back", (packing) => {
    const { isClearGain } = balanceOf(policyWith({ packing }));
    let gains = 0;
    const pair = (most) => fc.tuple(fc.nat(most), fc.nat(most));
    const size = fc.integer({ min: 1, max: 30 }).map((percent) => [percent, percent]);
    const isOneWay = (source, target, task) => {
      const plus = ([cpu, memory]) => nodeAt(cpu + task[0], memory + task[1]);
      if (!isClearGain(plus(source), nodeAt(...target), { used: amount(...task) })) return;
      gains++;
      expect(isClearGain(plus(target), nodeAt(...source), { used: amount(...task) })).toBe(false);
    };
    fc.assert(fc.property(pair(60), pair(60), size, isOneWay), { ...SEEDED, numRuns: 1000 });
    expect(gains).toBeGreaterThan(50);
  });

  test("hints at one crowded node for each that has far more room", () => {
    const { restless: crowdedNodes } = balanceOf(policyWith());
    const nodes = [0, 60, 80, 90].map((load) => nodeAt(load, 0, { name: `at${load}` }));
    expect(crowdedNodes(nodes).map(({ name }) => name)).toEqual(["at90"]);
    expect(crowdedNodes([nodeAt(0, 0, { state: "draining" }), ...nodes.slice(1)])).toEqual([]);
  });
});
