import { describe, expect, test } from "vitest";
import { percentilesOf } from "../../harness/measure/numbers.ts";
import { reservationOf } from "../../policy/reclaim.ts";
import { amount, fits, nodeAt } from "./support.ts";

describe("reclaim", () => {
  test("production is fitted against requests, and batch against reservations", () => {
    const node = nodeAt(7, 0, { capacity: amount(16), requested: amount(12), production: amount(12) });
    const takes = (priority, cpu) => fits(node, { priority, resources: { cpu } });
    expect([takes("production", 4), takes("production", 4.001)]).toEqual([true, false]);
    expect([takes("batch", 9), takes("batch", 9.001)]).toEqual([true, false]);
  });

  test("a reservation stays at the limit for 300 s, then sinks towards use plus a margin", () => {
    expect([0, 300, 600, 900].map((seconds) => reservationOf(4, 1, 1000 * seconds))).toEqual(
      [4, 4, 2.575, 1.8625].map((cores) => expect.closeTo(cores)),
    );
    expect(reservationOf(4, 1, 1e9)).toBeCloseTo(1.15);
  });

  test("it jumps with use, but never past the limit", () => {
    const previous = { amount: 1.15, elapsedMs: 1 };
    expect([2, 5].map((use) => reservationOf(4, use, 1e9, previous))).toEqual([2.3, 4]);
  });

  test("the 90th percentile of 11 trials is the second largest", () => {
    expect(percentilesOf([5, 3, 11, 1, 9, 7, 2, 10, 4, 8, 6]).p90).toBe(10);
  });
});
