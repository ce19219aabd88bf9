import { describe, expect, test } from "vitest";
import { ruleOf } from "../../policy/admission.ts";
import { countUnsatisfiedOn, FIRST_PENALTY, nextPenalty } from "../../policy/flex.ts";
import { amount, fits, nodeAt, policyWith } from "./support.ts";

describe("flex", () => {
  const after = (qualities) =>
    qualities.reduce(
      (penalty, quality, period) => nextPenalty(penalty, quality, qualities[period - 1] ?? 1),
      FIRST_PENALTY,
    );
  const good = (periods) => Array(periods).fill(1);

  test("the penalty falls slowly, to a floor from which it can still rise", () => {
    expect([1, 10, 41].map((periods) => after(good(periods)))).toEqual(
      [1.485, 1.356573, 1.1].map((p) => expect.closeTo(p, 6)),
    );
    expect([after([...good(41), 0.9]), nextPenalty(1, 0.9, 1)]).toEqual([expect.closeTo(1.2), 1]);
  });

  test("it jumps while quality is low and falling, and stands while that recovers or is on target", () => {
    expect([after([0.98]), after([0.98, 0.97]), after([0.98, 0.97, 0.96])]).toEqual([2, 3, 5]);
    expect([nextPenalty(1.5, 0.98, 0.97), nextPenalty(1.5, 0.99, 1)]).toEqual([1.5, 1.5]);
  });

  test("64 cores with a load of 40 and a penalty of 1.5 take a request of 4, and not of 5", () => {
    const task = { request: amount(64), use: amount(40), ageMs: 1, penalty: 1.5 };
    const counted = ruleOf(policyWith({ admission: "flex" })).weightOverTime(task);
    const node = nodeAt(40, 0, { capacity: amount(64), counted });
    expect([4, 5].map((cpu) => fits(node, { resources: { cpu } }))).toEqual([true, false]);
  });

  test("a task is satisfied by its demand or its request, whichever is less", () => {
    const tasks = [
      [5, 6],
      [4, 2],
      [4, 4],
    ].map(([request, demand]) => ({ request: amount(request), demand: amount(demand) }));
    const isShortWith = (cores, index) => countUnsatisfiedOn(tasks[index].demand, amount(cores), () => [tasks[index]]);
    expect([5, 2, 3].map(isShortWith)).toEqual([0, 0, 1]);
    const unsatisfiedOn = (cores) => countUnsatisfiedOn(amount(12), amount(cores), () => tasks);
    expect([12, 11, 10, 3].map(unsatisfiedOn)).toEqual([0, 0, 2, 3]);
  });
});
