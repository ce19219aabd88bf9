import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { RankedTree } from "../../../agents/global-master/scheduler/ranked-tree.ts";
import { seededRandom } from "../../../protocol/seeded-random.ts";
import { SEEDED } from "../../policy/support.ts";

describe("the ranked tree", () => {
  const within = (cpu, memory) => (cpuMillis, memoryBytes) => cpuMillis <= cpu && memoryBytes <= memory;

  test("finds the same first job that fits as a sorted list does", () => {
    const step = fc.record({ rank: fc.nat(5), cpuMillis: fc.nat(8), memoryBytes: fc.nat(8), removes: fc.nat(60) });
    const agrees = (steps, cpu, memory) => {
      const tree = new RankedTree(seededRandom(1, "tree"));
      const list = [];
      const fits = within(cpu, memory);
      for (const [serial, { removes, ...entry }] of steps.entries()) {
        list.push({ item: serial, serial, ...entry });
        tree.insert(list.at(-1));
        for (const removed of list.splice(removes, 1)) tree.remove(removed);
        list.sort((left, right) => left.rank - right.rank || left.serial - right.serial);
        expect(tree.first(fits)[0]).toBe(list.find(({ cpuMillis, memoryBytes }) => fits(cpuMillis, memoryBytes)));
      }
      expect(tree.least?.cpuMillis ?? Infinity).toBe(Math.min(...list.map(({ cpuMillis }) => cpuMillis)));
    };
    fc.assert(fc.property(fc.array(step, { size: "medium" }), fc.nat(8), fc.nat(8), agrees), SEEDED);
  });

  test("looks at under a hundred of 20,000 jobs to find the only one that fits", () => {
    const tree = new RankedTree(seededRandom(1, "tree"));
    for (let serial = 0; serial < 20_000; serial++) {
      tree.insert({ item: serial, serial, rank: serial, cpuMillis: serial === 17_000 ? 1 : 4, memoryBytes: 0 });
    }
    let looks = 0;
    expect(tree.first((cpuMillis) => ++looks > 0 && cpuMillis <= 1)[0].item).toBe(17_000);
    expect(looks).toBeLessThan(100);
  });
});
