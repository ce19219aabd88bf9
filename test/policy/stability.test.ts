import { describe, expect, test } from "vitest";
import { CapacityHistory, forecastFrom } from "../../policy/stability.ts";
import { close, MINUTE, range } from "./support.ts";

describe("nodes whose capacity changes", () => {
  // Of the changes after a growth 3 in 5 are shrinks, and after a shrink 1 in 2.
  const turns = [
    ...range(5).map((turn) => ({ after: "grow", endedBy: turn < 3 ? "shrink" : "grow" })),
    ...range(10).map((turn) => ({ after: "shrink", endedBy: turn < 5 ? "shrink" : "grow" })),
  ];
  const minutes = [1, 2, 5, 10, 20, 30, 60, 120, 240, 480];
  const gaps = [...turns, ...turns].map((turn, index) => ({ ...turn, lengthMs: minutes[index % 10] * MINUTE }));

  test.each([
    ["shrink", 3, 0.875],
    ["grow", 0, 0.76],
    ["grow", 65, 1],
    ["grow", 500, 1],
  ])("a 12 minute task on a node that did %s %i minutes ago finishes with chance %d", (last, stable, chance) => {
    expect(forecastFrom(gaps)(last, stable * MINUTE, 12 * MINUTE)).toBeCloseTo(chance, 9);
  });

  test("if every change is a shrink, the risk is that of any change", () => {
    const shrinks = gaps.map((gap) => ({ ...gap, endedBy: "shrink" }));
    expect(forecastFrom(shrinks)("grow", 3 * MINUTE, 12 * MINUTE)).toBeCloseTo(0.75, 9);
  });

  test("the chance of a shrink follows from the last direction, and a day later it is forgotten", () => {
    const history = new CapacityHistory();
    // Grow, shrink, shrink, grow, shrink, grow, grow, shrink.
    for (const [at, cores] of [8, 6, 4, 8, 2, 4, 8, 2].entries()) history.observe("shrunk", cores, at * MINUTE);
    history.observe("new", 8, 7 * MINUTE);
    expect(["new", "shrunk"].map(history.safetyFor(2 * MINUTE, 7 * MINUTE))).toEqual(close([1 / 4, 2 / 3], 2));
    expect(history.safetyFor(2 * MINUTE, 25 * 60 * MINUTE)).toBeUndefined();
  });
});
