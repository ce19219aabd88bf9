import { describe, expect, test } from "vitest";
import { placeByLeastWait, stealableRun } from "../../policy/research/hawk.ts";
import { isReserved } from "../../policy/research/node-queues.ts";
import { sampleOf } from "../../policy/research/sparrow.ts";
import { any, randomOf, range, shareOf } from "../agents/research/support.ts";

describe("Hawk", () => {
  test.each([
    [15_000, 0.17, 2_550],
    [200, 0.08, 16],
    [4_000, 0.02, 80],
    [3, 0.3, 0],
    [100, 0, 0],
  ])("of %d nodes, a reserve of %d is %d", (nodes, reserve, count) =>
    expect(range(nodes).filter((slot) => isReserved(slot, reserve))).toHaveLength(count),
  );

  test("ten attempts find one of the 10% that have something to steal 65% of the time", () => {
    const [nodes, random] = [range(10_000), randomOf("steal")];
    expect(shareOf(20_000, () => sampleOf(nodes, 10, any, random).some((node) => node < 1_000))).toBeCloseTo(0.6513, 2);
  });

  test.each([
    ["L", "S1 S2 L S3", "S1 S2"],
    ["S0", "S1 L S2 S3 L S4", "S2 S3"],
    ["S0", "S1 S2", ""],
    ["L", "L L S1", "S1"],
  ])("running %s with %s queued gives up [%s]", (running, queued, stolen) => {
    const queue = queued.split(" ").map((name) => ({ name, short: name !== "L" }));
    expect(
      stealableRun(running === "L", queue)
        .map(({ name }) => name)
        .join(" "),
    ).toBe(stolen);
  });

  test("long tasks go where the wait is least", () => {
    const lines = [0, 50, 120].map((waitMs) => ({ waitMs, slots: 1, freeSlots: 0 }));
    const waitsAfter = (tasks) => {
      const counts = placeByLeastWait(lines, tasks, 100);
      return lines.map((line) => line.waitMs + 100 * (counts.get(line) ?? 0));
    };
    expect([1, 2, 3, 4].map(waitsAfter)).toEqual([
      [100, 50, 120],
      [100, 150, 120],
      [200, 150, 120],
      [200, 150, 220],
    ]);
  });

  test("a free core beside a long task comes before a node that is nearly done", () => {
    const [nearlyDone, roomy] = [
      { waitMs: 1, slots: 1, freeSlots: 0 },
      { waitMs: 250, slots: 4, freeSlots: 3 },
    ];
    expect([...placeByLeastWait([nearlyDone, roomy], 4, 100).values()]).toEqual([3, 1]);
  });
});
