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
    sample: { latencyMs: 0, resentBytes },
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

  test.each([
    ["ignores one move that took twenty times as long", [30, 30, 600], 30],
    ["ignores a cold first move from the fourth on", [600, 30, 30], 30],
    ["is between two that differ", [399, 99], 199],
    ["follows a lasting change after two moves", [30, 30, 30, 600, 600], 600],
  ])("has a pause that %s", (_, pausesMs, expectedMs) => {
    let profile;
    for (const downtimeMs of pausesMs) {
      profile = profileAfter(taskOf("checkpoint", { profile }), { bytes: 0, downtimeMs });
    }
    expect(learnedCost(taskOf("checkpoint", { profile }), LINK).downtimeMs).toBe(expectedMs);
  });

  test.each([
    ["too small to tell the link's rate", 3e6, false],
    ["of small files", 30e6, true],
  ])("%s is sent at its own pace when it grows or shrinks", (_, bytes, isPacedBySource) => {
    const sample = { latencyMs: 0, sendingMs: 1_000, isPacedBySource };
    const found = measuredLink(1, bytes, sample);
    const cost = { bytes, durationMs: 1_020, downtimeMs: 1_020 };
    const before = taskOf("checkpoint", { visible: { checkpointBytes: bytes } });
    const profile = updatedProfile(before, { cost, sample, found, link: LINK });
    const pauseAt = (share) =>
      learnedCost(taskOf("checkpoint", { visible: { checkpointBytes: share * bytes }, profile }), LINK).downtimeMs;
    expect(found.bytesPerSecond).toBeUndefined();
    expect([0.01, 1, 3].map(pauseAt).map(Math.round)).toEqual([30, 1_020, 3_020]);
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

  test.each([
    ["whose QEMU is a little smaller on its new node", [21.8, 1.6], 21.3, 1.6],
    ["whose QEMU is a little larger there", [21.8, 1.6], 23.6, 1.6],
    ["that has filled more memory", [22, 2], 82, 62],
    ["that has left its pages of zeros behind", [500, 200], 220, 200],
    ["whose sibling had filled far more", [500, 480], 60, 60],
    ["whose memory was last measured before it filled it", [20, 70], 85, 85],
  ])("of a guest %s", (_, [memoryThen, sentThen], memoryNow, expected) => {
    const profile = profileAfter(taskOf("live", { memoryBytes: memoryThen * 1e6 }), { bytes: sentThen * 1e6 });
    const { bytes } = learnedCost(taskOf("live", { memoryBytes: memoryNow * 1e6, profile }), LINK);
    expect(bytes / 1e6).toBeCloseTo(expected);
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
