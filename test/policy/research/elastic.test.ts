import { describe, expect, test } from "vitest";
import { expectedRemainingMs, isWorthStartingSmall, openingsMs } from "../../../policy/research/elastic.ts";
import { amount, nodeAt } from "../support.ts";

describe("elastic memory", () => {
  test("100 s with a slowdown of 1.5 starts small if the job has 150 s to go, and not at 149 s", () => {
    expect([150_000, 149_000].map((ms) => isWorthStartingSmall(100_000, 1.5, ms))).toEqual([true, false]);
  });

  test("a job ends when its last task does, on whichever room opens first", () => {
    expect(expectedRemainingMs([100], 3, 100)).toBe(400);
    expect(expectedRemainingMs([1000, 10], 3, 100)).toBe(310);
    expect(expectedRemainingMs([], 1, 100)).toBe(Number.POSITIVE_INFINITY);
  });

  test("room opens once enough has been released", () => {
    const releases = [30, 10, 20].map((inMs) => ({ inMs, resources: amount(1, 20) }));
    expect(openingsMs(nodeAt(3, 100), amount(1, 30), releases)).toEqual([20, 30]);
  });
});
