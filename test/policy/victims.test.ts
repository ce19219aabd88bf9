import { describe, expect, test } from "vitest";
import { chooseVictims, shrinkEvenly, sizeOf, victimScore } from "../../policy/victims.ts";
import { add, fitsIn } from "../../protocol/resources.ts";
import { close, demand, MINUTE } from "./support.ts";

describe("victims", () => {
  const node = demand(32, 256, 8);
  const free = demand(4, 32, 1);
  const jobs = [
    { name: "A", holds: demand(4, 32, 1), graceMs: 10 * MINUTE },
    { name: "B", holds: demand(8, 64, 2), graceMs: 2 * MINUTE },
    { name: "C", holds: demand(16, 128, 4), graceMs: MINUTE },
  ].map((job) => ({ ...job, tier: 0, size: sizeOf(job.holds, node) }));
  const most = { size: jobs[2].size, graceMs: jobs[0].graceMs };
  const scored = (weight) => jobs.map((job) => ({ ...job, score: victimScore(job, most, weight) }));
  const victimsFor = (wanted, weight) =>
    chooseVictims(scored(weight), (some) => fitsIn(wanted, some.map(({ holds }) => holds).reduce(add, free)))
      .map(({ name }) => name)
      .join("");

  test("a size is the length of the demand in shares of the node", () => {
    expect([...jobs.map(({ size }) => size), sizeOf(node, node)]).toEqual(close([0.2165, 0.433, 0.866, 3 ** 0.5], 4));
  });

  test.each([
    [0, [0.25, 0.5, 1], "A"],
    [4, [4.25, 1.3, 1.4], "B"],
    [8, [8.25, 2.1, 1.8], "C"],
  ])("with a grace weight of %i the scores are %j, and %s goes", (weight, scores, victim) => {
    expect(scored(weight).map(({ score }) => score)).toEqual(close(scores, 9));
    expect(victimsFor(demand(8, 64, 2), weight)).toBe(victim);
  });

  test("one that is enough goes before several, and nobody goes for a task that fits", () => {
    expect([16, 24, 4].map((cores) => victimsFor(demand(cores, 32, 1), 4))).toEqual(["C", "BC", ""]);
  });

  test("grace counts for nothing where no task has any", () => {
    expect(victimScore({ size: 1, graceMs: 0 }, { size: 2, graceMs: 0 }, 4)).toBe(0.5);
  });

  test("8 cores from four tasks of 8 leave each with 6", () => {
    expect(shrinkEvenly([8000, 8000, 8000, 8000], 8000)).toEqual([2000, 2000, 2000, 2000]);
  });
});
