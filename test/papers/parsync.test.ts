import { describe, expect, test } from "vitest";
import {
  averagedDelayMs,
  chooseNode,
  partitionDue,
  preferenceOf,
  roundsBehind,
} from "../../policy/research/parsync.ts";
import { policySchema } from "../../protocol/spec/settings.ts";
import { randomOf, range, shareOf, sum } from "../agents/research/support.ts";

describe("ParSync", () => {
  // A tenth of the paper's picks and slots, with its conflicts at full size.
  test.each([
    [1, 400, 4_000, 0],
    [10, 400, 4_000, 13_947.1],
    [10, 400, 5_500, 10_848.6],
    [10, 400, 8_000, 7_899],
    [20, 200, 4_000, 14_339.4],
    [40, 100, 4_000, 14_529.3],
  ])("%d masters that each pick %d of %d idle slots conflict as the model says", (masters, each, slots, conflicts) => {
    const random = randomOf("conflicts");
    const picks = range(masters).flatMap(() => {
      const idle = range(slots);
      return range(each).flatMap(() => idle.splice(idle.indexOf(chooseNode("latency", [idle], () => 1, random)), 1));
    });
    expect(Math.abs(10 * (picks.length - new Set(picks).size) - conflicts)).toBeLessThanOrEqual(0.05 * conflicts);
  });

  test("in each round all masters refresh different partitions, and each covers them all in a period", () => {
    for (const fixed of range(20)) {
      expect(new Set(range(20).map((master) => partitionDue(master, fixed, 20))).size).toBe(20);
      expect(new Set(range(20).map((round) => partitionDue(fixed, 7 + round, 20))).size).toBe(20);
    }
  });

  test.each([
    [1, 0, 500],
    [2, 125, 375],
    [20, 237.5, 262.5],
  ])("with %d partitions a view is on average from %d to %d ms old", (count, leastMs, mostMs) => {
    const roundMs = 500 / count;
    const ages = range(count).map(
      (round) => roundMs * roundsBehind(partitionDue(1, round, count), partitionDue(1, count - 1, count), count),
    );
    expect(ages).toEqual(range(count).map((round) => (count - 1 - round) * roundMs));
    expect([sum(ages) / count, sum(ages) / count + roundMs]).toEqual([leastMs, mostMs]);
  });

  test("latency takes the freshest partition with room, and quality the best, drawing by score", () => {
    const random = randomOf("prefer");
    const choose = (preference) => chooseNode(preference, [[], [1], [2, 6], [3]], (score) => score, random);
    expect(choose("latency")).toBe(1);
    const picks = range(4_000).map(() => choose("quality"));
    expect(new Set(picks)).toEqual(new Set([2, 6]));
    expect(shareOf(4_000, (index) => picks[index] === 6)).toBeCloseTo(0.75, 1);
  });

  test("adaptive prefers quality until delays stay over the limit", () => {
    const { sync } = policySchema.parse({ sync: { prefer: "adaptive", delayLimit: "1s" } });
    const after = (delays) => preferenceOf(sync, delays.reduce(averagedDelayMs, 0));
    const slow = Array(50).fill(3_000);
    expect([[3_000], slow, [...slow, ...Array(50).fill(0)]].map(after)).toEqual(["quality", "latency", "quality"]);
  });
});
