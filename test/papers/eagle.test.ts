import { describe, expect, test } from "vitest";
import { MIN_PROBES, nextByRemainingWork } from "../../policy/research/eagle.ts";
import { probeCountFor, sampleOf } from "../../policy/research/sparrow.ts";
import { any, randomOf, range, shareOf } from "../agents/research/support.ts";

describe("Eagle", () => {
  const probe = (estimateMs, remaining, others = {}) => ({ short: true, estimateMs, remaining, lostMs: 0, ...others });

  test("a job sends at least 20 probes", () => {
    expect([1, 10, 11, 100].map((tasks) => probeCountFor(tasks, 2, MIN_PROBES))).toEqual([20, 20, 22, 200]);
  });

  test("with 90% of the nodes busy, 2 probes all miss 81% of the time, and 20 probes 12%", () => {
    const [nodes, random] = [range(10_000), randomOf("miss")];
    const missing = (count) => shareOf(40_000, () => sampleOf(nodes, count, any, random).every((node) => node < 9_000));
    expect(missing(2)).toBeCloseTo(0.81, 2);
    expect(missing(MIN_PROBES)).toBeCloseTo(0.1216, 2);
  });

  test("the least remaining work goes first, but never past a long task, and a tie goes to the earlier", () => {
    expect(nextByRemainingWork([probe(10, 5), probe(10, 2), probe(10, 2), probe(10, 3)])).toBe(1);
    expect(nextByRemainingWork([probe(10, 5), probe(900, 1, { short: false }), probe(1, 1)])).toBe(0);
    expect(nextByRemainingWork([probe(900, 1, { short: false }), probe(1, 1)])).toBe(0);
  });

  test("4 s tasks overtake a probe of 10 s tasks 12 times, and not a 13th", () => {
    const served = range(14).map((times) => nextByRemainingWork([probe(10, 9, { lostMs: 4 * times }), probe(4, 1)]));
    expect(served.indexOf(0)).toBe(12);
  });
});
