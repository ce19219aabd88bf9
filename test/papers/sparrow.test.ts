import { describe, expect, test } from "vitest";
import { dealProbes, probeCountFor, sampleOf } from "../../policy/research/sparrow.ts";
import { any, randomOf, range, shareOf } from "../agents/research/support.ts";

describe("Sparrow", () => {
  // Load, tasks, slots per node, and the published chance that no task waits with random, per-task and batch probes.
  test.each([
    [0.3, 10, 1, 0.02825, 0.3894, 0.98286],
    [0.5, 10, 1, 0.0009766, 0.05631, 0.5881],
    [0.4, 100, 1, 6.533e-23, 2.679e-8, 0.99832],
    [0.6, 100, 1, 1.607e-40, 4.15e-20, 0.0026354],
    [0.7, 10, 4, 0.0642, 0.5522, 0.9972],
  ])(
    "at load %d, probes for %d tasks find idle slots as often as the model says",
    (load, tasks, slots, ...published) => {
      const random = randomOf("zero wait");
      const nodes = range(10_000);
      const idleAmong = (count) =>
        sampleOf(nodes, count, any, random).filter((node) => node >= 10_000 * load ** slots).length;
      const measured = [
        () => idleAmong(tasks) === tasks,
        () => range(tasks).every(() => idleAmong(2) > 0),
        () => idleAmong(probeCountFor(tasks, 2)) >= tasks,
      ].map((trial) => shareOf(4_000, trial));
      for (const [index, chance] of published.entries()) {
        expect(Math.abs(measured[index] - chance)).toBeLessThan(4 * Math.sqrt((chance * (1 - chance)) / 4_000) + 1e-6);
      }
    },
  );

  test("probes are rounded up, and no node gets a second before each eligible one has a first", () => {
    expect([probeCountFor(10, 1.2), probeCountFor(3, 1.2), probeCountFor(10, 1.1)]).toEqual([12, 4, 11]);
    const dealt = dealProbes(range(6), 7, (node) => node % 2 === 0, randomOf("deal"));
    expect([...dealt.keys()].sort()).toEqual([0, 2, 4]);
    expect([...dealt.values()].sort()).toEqual([2, 2, 3]);
    expect(dealProbes(range(6), 7, () => false, randomOf("deal")).size).toBe(0);
  });
});
