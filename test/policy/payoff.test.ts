import { describe, expect, test } from "vitest";
import {
  type Loaded,
  type MovingTask,
  payoffOf,
  pays,
  remainingMsOf,
  repeatedMsOf,
  turnoverMsOf,
} from "../../policy/payoff.ts";
import { balanceOf } from "../../policy/rebalance.ts";
import { bestPayingToShed } from "../../policy/shedding.ts";
import { policyWith } from "./support.ts";

const MINUTE_MS = 60_000;
const cores = (count: number) => ({ cpuMillis: 1000 * count, memoryBytes: 0 });

/** Use that is `now` cores, around `mean`. */
const varying = (now: number, mean = now, stdDev = 0) => ({
  used: cores(now),
  variation: {
    cpuOffsetMillis: 1000 * (mean - now),
    memoryOffsetBytes: 0,
    cpuVarianceMillis2: (1000 * stdDev) ** 2,
    memoryVarianceMib2: 0,
  },
});
const node = (...use: Parameters<typeof varying>): Loaded => ({ ...varying(...use), capacity: cores(8) });
const task = (changes: Partial<MovingTask> = {}, cost = {}): MovingTask => ({
  ...varying(1),
  spec: { resources: cores(1) },
  remainingMs: 120 * MINUTE_MS,
  cost: { bytes: 0, durationMs: 2_000, downtimeMs: 0, lostMs: 0, ...cost },
  ...changes,
});
const shed = (minutes = 0) => ({ kind: "shed", overloadedForMs: minutes * MINUTE_MS }) as const;
const spread = (minutes = 120) => ({ kind: "spread", turnoverMs: minutes * MINUTE_MS }) as const;

test.each([
  ["batch", undefined, 10],
  ["batch", 25, 15],
  ["batch", 7, 3],
  ["service", undefined, 200],
])("after 10 minutes, a %s task with an estimate of %s is expected to run for %i more", (type, estimate, minutes) => {
  const assignment = { spec: { type }, estimateMs: estimate && estimate * MINUTE_MS };
  expect(remainingMsOf(assignment, 10 * MINUTE_MS)).toBe(minutes * MINUTE_MS);
});

test("one young task shortens a node's turnover", () => {
  const tasks = [600, 600, 600, 30].map((remainingMs) => ({ load: 0.25, remainingMs }));
  expect([turnoverMsOf(tasks.slice(0, 3)), turnoverMsOf(tasks)].map(Math.round)).toEqual([600, 104]);
});

test("a move costs its overhead, one core for its transfer, and the task's cores for its pause and lost work", () => {
  const wide = task({ spec: { resources: cores(4) } }, { downtimeMs: 1_000, lostMs: 10_000 });
  expect(payoffOf(shed(), wide, node(9), node(0)).costCoreMs).toBe(15_000 + 2_000 + 4 * 11_000);
});

describe("shedding", () => {
  test("does not pay for a task that ends before it has moved", () => {
    const paysWith = (remainingMs: number) => pays(payoffOf(shed(), task({ remainingMs }), node(9), node(0)));
    expect([paysWith(2_000), paysWith(MINUTE_MS)]).toEqual([false, true]);
  });

  test("restarts a day's work only for an overload that has lasted, and a service at once", () => {
    const ranMs = 12 * 60 * MINUTE_MS;
    const paysFor = (minutes: number, type: "batch" | "service") =>
      pays(
        payoffOf(
          shed(minutes),
          task({ remainingMs: ranMs }, { lostMs: repeatedMsOf({ type, migration: "restart" }, ranMs) }),
          node(9),
          node(0),
        ),
      );
    expect([paysFor(1, "batch"), paysFor(300, "batch"), paysFor(1, "service")]).toEqual([false, true, true]);
  });

  test("costs more at a target that varies, or is only in a lull, than at a steady one as full", () => {
    const costAt = (target: Loaded) => payoffOf(shed(), task(), node(9), target).costCoreMs;
    expect(costAt(node(5, 5, 1))).toBeGreaterThan(costAt(node(5)));
    expect(costAt(node(5, 7, 1))).toBeGreaterThan(costAt(node(5, 5, 1)));
  });

  const choose = (...tasks: MovingTask[]) =>
    bestPayingToShed(
      node(9),
      tasks.map((each) => Object.assign(each, { durationMs: each.cost.durationMs })),
      (each, to) => payoffOf(shed(), each, node(9), to),
    );

  test("takes a quick move that ends half of the overload before a slow one that ends all of it", () => {
    const [quick, slow] = [task(varying(0.5)), task(varying(1), { durationMs: 40_000 })];
    expect(choose(slow, quick)).toBe(quick);
  });

  test("takes a task that ends the overload, and none that barely dents it or does not help", () => {
    const [idle, tiny, half, whole] = [0, 0.02, 0.5, 1].map((use) => task(varying(use)));
    expect([choose(idle, tiny, half, whole), choose(idle, tiny, half), choose(idle, tiny)]).toEqual([
      whole,
      half,
      undefined,
    ]);
  });
});

test("emptying a node pays only for the time after its last task that cannot move", () => {
  const paysWith = (pinnedMinutes: number) =>
    pays(payoffOf({ kind: "pack", tasks: 2, pinnedMs: pinnedMinutes * MINUTE_MS }, task(), node(2), node(4)));
  expect([0, 60, 120].map(paysWith)).toEqual([true, true, false]);
});

describe("evening out load", () => {
  test("pays only if both the task and the crowding will last", () => {
    const paysFor = (remainingMinutes: number, turnoverMinutes: number) =>
      pays(payoffOf(spread(turnoverMinutes), task({ remainingMs: remainingMinutes * MINUTE_MS }), node(8), node(0)));
    expect([paysFor(30, 30), paysFor(10, 30), paysFor(30, 10)]).toEqual([true, false, false]);
  });

  test("does not pay for a transfer of ten minutes", () => {
    expect(pays(payoffOf(spread(), task({}, { durationMs: 10 * MINUTE_MS }), node(8), node(0)))).toBe(false);
  });

  test("is no clear gain in a burst at the source, or a lull at the target", () => {
    const { isClearGain } = balanceOf(policyWith());
    const gains = (source: Loaded, target: Loaded) => isClearGain(source, target, varying(1));
    expect([gains(node(7), node(2)), gains(node(7, 3), node(2)), gains(node(7), node(2, 6))]).toEqual([
      true,
      false,
      false,
    ]);
  });
});
