import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { bestLink, learnedCost, measuredLink, updatedLink, updatedProfile } from "../../policy/learned-cost.ts";
import { preCopyRounds } from "../../policy/move-cost.ts";
import { SEEDED } from "./support.ts";

const LINK = { distance: 1, latencyMs: 0, bytesPerSecond: 100e6 };
const taskOf = (migration, figures) => ({ spec: { migration }, memoryBytes: 5e6, visible: {}, ...figures });

function profileAfter(task, cost, resentBytes = 0) {
  return updatedProfile(task, {
    cost: { durationMs: 0, downtimeMs: 0, ...cost },
    resentBytes,
    found: LINK,
    link: LINK,
  });
}

describe("a checkpoint", () => {
  /** Each earlier move is what its folder showed, and what was then sent. */
  function bytesAfter(moves, visible) {
    let profile;
    for (const [checkpointBytes, bytes] of moves) {
      profile = profileAfter(taskOf("checkpoint", { visible: { checkpointBytes }, profile }), { bytes });
    }
    return learnedCost(taskOf("checkpoint", { visible, profile }), LINK).bytes;
  }

  test.each([
    ["that has never moved is its folder", [], { checkpointBytes: 3584 }, 3584],
    ["of which nothing is known is its memory", [], {}, 5e6],
    ["that is written on SIGTERM is the last one", [[undefined, 3e5]], {}, 3e5],
    ["that is written on SIGTERM may outgrow the last", [[undefined, 3e5]], { checkpointBytes: 9e5 }, 9e5],
    ["that is kept in its folder may shrink", [[2e8, 2e8]], { checkpointBytes: 1e6 }, 1e6],
    ["that is not in its folder yet is the last one", [[2e8, 2e8]], {}, 2e8],
    ["of too many files to count is the last one", [[2e8, 2e8]], { checkpointBytes: 1e6, isPartial: true }, 2e8],
    [
      "is not taken for the little that a fresh sibling has in its folder",
      [
        [2e3, 3e5],
        [3e5, 3e5],
      ],
      { checkpointBytes: 2e3 },
      3e5,
    ],
  ])("%s", (_, moves, visible, bytes) => {
    expect(bytesAfter(moves, visible)).toBe(bytes);
  });

  test("takes as long to save on any link, and longer to send on a slower one", () => {
    const profile = profileAfter(taskOf("checkpoint"), { bytes: 200e6, durationMs: 2_550, downtimeMs: 2_500 });
    const costAt = (bytesPerSecond) => learnedCost(taskOf("checkpoint", { profile }), { ...LINK, bytesPerSecond });
    expect(costAt(100e6)).toEqual({ bytes: 200e6, durationMs: 2_550, downtimeMs: 2_500 });
    expect(costAt(20e6).downtimeMs).toBe(10_500);
  });

  test("is within a factor of two again three moves after one that took twenty times as long", () => {
    let profile;
    for (const downtimeMs of [30, 600, 30, 30]) {
      profile = profileAfter(taskOf("checkpoint", { profile }), { bytes: 2e3, downtimeMs });
    }
    expect(learnedCost(taskOf("checkpoint", { profile }), LINK).downtimeMs).toBeLessThan(60);
  });
});

describe("a live move", () => {
  test("that has been measured is predicted on any other link, and with more memory", () => {
    const agrees = (stateBytes, dirtyRate, bytesPerSecond, growthBytes) => {
      const cost = preCopyRounds(stateBytes, dirtyRate, LINK.bytesPerSecond);
      const profile = profileAfter(taskOf("live", { memoryBytes: stateBytes + 40e6 }), cost, cost.bytes - stateBytes);
      const task = taskOf("live", { memoryBytes: stateBytes + 40e6 + growthBytes, profile });
      const truth = preCopyRounds(stateBytes + growthBytes, dirtyRate, bytesPerSecond);
      const ratio = learnedCost(task, { ...LINK, bytesPerSecond }).bytes / truth.bytes;
      expect(Math.abs(ratio - 1)).toBeLessThan(0.1);
    };
    const between = (min, max) => fc.integer({ min, max });
    fc.assert(fc.property(between(2e8, 2e9), between(0, 50e6), between(70e6, 1e9), between(0, 1e9), agrees), SEEDED);
  });

  test("goes by a measured rate of writing before a sampled one, and by that before the job's own word", () => {
    const spec = { migration: "live", dirtyBytesPerSecond: 1e6 };
    const visible = { dirtyBytesPerSecond: 2e6 };
    const profile = profileAfter(taskOf("live", { memoryBytes: 100e6 }), { bytes: 103e6 }, 3e6);
    const megabytesOf = (figures) =>
      learnedCost(taskOf("live", { spec, memoryBytes: 100e6, ...figures }), LINK).bytes / 1e6;
    expect([{}, { visible }, { visible, profile }].map(megabytesOf).map(Math.round)).toEqual([101, 102, 103]);
  });

  test("that outruns its link is costly, and not impossible", () => {
    const task = taskOf("live", { memoryBytes: 1e9, visible: { dirtyBytesPerSecond: 1e9 } });
    expect(learnedCost(task, LINK).bytes / 1e9).toBeCloseTo(10, 0);
  });
});

describe("a link", () => {
  const large = measuredLink(1, 200e6, { latencyMs: 50, sendingMs: 4_050 });

  test("keeps its rate through tiny transfers, which tell only its latency", () => {
    const link = updatedLink(large, measuredLink(1, 2e3, { latencyMs: 50, sendingMs: 80 }));
    expect(link).toEqual({ distance: 1, latencyMs: expect.closeTo(50), bytesPerSecond: 50e6 });
  });

  test("follows a rate that has changed", () => {
    const slow = measuredLink(1, 200e6, { latencyMs: 50, sendingMs: 16_050 });
    expect(updatedLink(large, slow).bytesPerSecond / 1e6).toBeCloseTo(25);
  });

  test.each([
    ["the first estimate that has one", 1, [undefined, { distance: 1, latencyMs: 1 }, large], 50e6],
    ["a nearer link, by distance", 4, [large], 12.5e6],
    ["a farther link as it is", 1, [{ ...large, distance: 4 }], 50e6],
    ["the policy, by distance", 2, [undefined], 62.5e6],
  ])("takes its rate from %s", (_, distance, estimates, bytesPerSecond) => {
    expect(bestLink(distance, estimates, 125e6).bytesPerSecond).toBe(bytesPerSecond);
  });
});
