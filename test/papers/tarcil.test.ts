import { describe, expect, test } from "vitest";
import { recommend } from "../../policy/candidates.ts";
import { sampleForQuality, sampleSizeFor } from "../../policy/research/tarcil.ts";
import { policySchema } from "../../protocol/spec/settings.ts";
import { needing, nodeView, randomOf, range, shareOf, sum } from "../agents/research/support.ts";

describe("Tarcil", () => {
  test.each([
    [0.8, 0.64, 2],
    [0.8, 0.16778, 8],
    [0.8, 0.028148, 16],
    [0.8, 7.923e-4, 32],
    [0.8, 6.278e-7, 64],
    [0.8, 1e-3, 31],
    [0.92, 1e-3, 83],
  ])("rank %d with a miss chance of %d takes a sample of %d", (rank, missProbability, size) =>
    expect(sampleSizeFor({ rank, missProbability })).toBe(size),
  );

  test.each(
    [1_000, 10_000].flatMap((nodes) => [
      [nodes, 2, 0.64, 0.02],
      [nodes, 8, 0.168, 0.015],
      [nodes, 32, 0, 0.002],
    ]),
  )("among %d nodes, the best of %d misses the top fifth as often as promised", (count, size, missed, tolerance) => {
    const [nodes, random] = [range(count), randomOf("tarcil")];
    let scored = 0;
    const rate = (node) => ++scored && { score: node / count };
    const quality = { rank: 0.8, missProbability: 0.8 ** size };
    const ranks = range(20_000).map(() => sampleForQuality(nodes, quality, rate, random)[0].score);
    expect(Math.abs(shareOf(20_000, (index) => ranks[index] < 0.8) - missed)).toBeLessThan(tolerance);
    expect(sum(ranks) / 20_000).toBeCloseTo(size / (size + 1), 2);
    expect(scored).toBe(20_000 * size);
  });

  test("a broker proposes only its sample, of nodes with room, best first", () => {
    const nodes = range(1_000).map((index) => nodeView(`n${index}`, 100, index % 2 ? 100 : index / 20));
    const bid = { task: { job: "j", index: 0 }, needs: needing(1), quality: { rank: 0.8, missProbability: 0.17 } };
    const candidates = recommend(
      policySchema.parse({}),
      nodes,
      { bid, exclude: [], mayForce: false },
      randomOf("sample"),
    );
    const loads = candidates.map(({ node }) => node.counted.cpuMillis);
    expect(loads).toHaveLength(8);
    expect(loads).toEqual(loads.toSorted((left, right) => left - right));
    expect(loads.at(-1)).toBeLessThan(100_000);
  });
});
