import { describe, expect, test } from "vitest";
import { convolve, lossDistribution, planBackups, riskOf } from "../../policy/backups.ts";
import { close, range } from "./support.ts";

const sum = (numbers) => numbers.reduce((total, each) => total + each, 0);
describe("backups", () => {
  const oneRack = (counts) =>
    counts.flatMap((count, node) => range(count).map(() => ({ node: `n${node}`, rack: "r" })));

  test("distributions of loss convolve", () => {
    expect(convolve([0.5, 0.5], [0.5, 0, 0.5])).toEqual([0.25, 0.25, 0.25, 0.25]);
  });

  test("the sample job's losses are jagged", () => {
    const sites = oneRack([32, 423, 48, 241].flatMap((machines, index) => range(machines).map(() => index + 1)));
    const chances = lossDistribution(sites, { rackFailure: 0, machineFailure: 0.001 });
    expect(chances).toHaveLength(1 + 1986);
    expect(chances.slice(0, 5)).toEqual(close([0.475, 0.0152, 0.2014, 0.0293, 0.1579], 4));
    expect(sum(chances.map((chance, lost) => chance * lost))).toBeCloseTo(1.986, 9);
  });

  test.each([
    [
      [1, 1, 1],
      [0.72171, 0.24057, 0.02673, 0.01099],
    ],
    [
      [1, 2],
      [0.8019, 0.0891, 0.0891, 0.0199],
    ],
  ])("a rack whose machines hold %j loses %j", (counts, chances) => {
    expect(lossDistribution(oneRack(counts), { rackFailure: 0.01, machineFailure: 0.1 })).toEqual(close(chances, 9));
  });

  const odds = { rackFailure: 0.002, machineFailure: 0.01 };
  const spare = range(30).map((index) => ({ node: `spare${index}`, rack: `spare${index}` }));
  const tasks = (count, perRack) =>
    range(count).map((index) => ({ node: `n${index}`, rack: `r${Math.floor(index / perRack)}` }));

  test.each([
    [20, 1, 3, { 2: "2.233e-3", 3: "1.520e-4" }],
    [20, 5, 6, { 3: "8.059e-3", 5: "1.537e-3", 6: "1.871e-4" }],
    [20, 20, 20, { 20: "4.284e-4" }],
    [200, 5, 13, {}],
  ])("%i tasks at %i a rack need %i backups", (count, perRack, needed, risks) => {
    expect(planBackups(tasks(count, perRack), [], spare, 0.001, odds).added).toHaveLength(needed);
    for (const [backups, risk] of Object.entries(risks)) {
      expect(riskOf(tasks(count, perRack), spare.slice(0, backups), odds).toExponential(3)).toBe(risk);
    }
  });

  test("a backup goes to a new rack, then to a new machine, and last beside a task", () => {
    const [task] = tasks(1, 1);
    const candidates = [task, { node: "neighbour", rack: task.rack }, spare[0]];
    expect(planBackups([task], [], candidates, 1e-12, odds).added).toEqual(candidates.toReversed());
  });
});
