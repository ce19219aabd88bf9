import { describe, expect, test } from "vitest";
import { chooseRunning, firstSufficientSubset } from "../../../policy/research/timeshare.ts";
import { similarityOf } from "../../../policy/score.ts";
import { add, fitsIn } from "../../../protocol/resources.ts";
import { demand, range } from "../support.ts";

describe("scheduling without estimates", () => {
  const capacity = demand(32, 64);

  test.each([
    [[8, 4], [24, 16], 0.109375],
    [[8, 4], [8, 48], 0.203125],
    [[2, 16], [24, 16], 0.203125],
    [[2, 16], [8, 48], 0.109375],
    [[8, 4], [40, 32], -0.03125],
  ])("a task of %j on a node that holds %j has the similarity %d", (task, held, similarity) => {
    expect(similarityOf(demand(...task), demand(...held), capacity)).toBeCloseTo(similarity, 9);
  });

  test("sets of victims are tried in binary counting order, among the first four", () => {
    const tried = [];
    firstSufficientSubset(range(6), (subset) => !tried.push(subset.join("")));
    expect(tried.slice(1, 8)).toEqual(["0", "1", "01", "2", "02", "12", "012"]);
    expect(tried.slice(1)).toHaveLength(15);
  });

  test("the search spares a task that greedy suspension would take", () => {
    const running = [demand(3, 2), demand(1, 1), demand(2, 6)];
    const isEnough = (some) => fitsIn(demand(5, 7), some.reduce(add, demand(0, 0)));
    expect(firstSufficientSubset(running, isEnough)).toEqual([running[0], running[2]]);
  });

  const sharer = (attainedMs, runningForMs, others) => ({
    cpuMillis: 1000,
    attainedMs,
    runningForMs,
    suspensions: 0,
    ...others,
  });
  const yields = (running, waiter) => !chooseRunning([running, waiter], 1000, 120_000).has(running);

  test.each([
    [0, 120_000],
    [1, 240_000],
    [2, 360_000],
  ])("after %i suspensions a task is protected for %i ms", (suspensions, protectedMs) => {
    const after = (ms) => yields(sharer(1e6, ms, { suspensions }), sharer(1));
    expect([after(protectedMs - 1), after(protectedMs)]).toEqual([false, true]);
  });

  test("a new task displaces a protected one, but not one that has just begun or is exempt", () => {
    const running = [sharer(5_000, 5_000), sharer(10, 10), sharer(1e6, 1e6, { isExempt: true })];
    expect(running.map((task) => yields(task, sharer(0)))).toEqual([true, false, false]);
  });

  test("a suspended task displaces none that has had less", () => {
    expect(yields(sharer(200_000, 200_000), sharer(200_001))).toBe(false);
  });
});
