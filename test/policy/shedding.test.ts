import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { isOverloaded } from "../../policy/admission.ts";
import { linearCost } from "../../policy/move-cost.ts";
import { cheapestToShed, chooseToShed, loadWithout } from "../../policy/shedding.ts";
import { add, NO_RESOURCES } from "../../protocol/resources.ts";
import { seededRandom } from "../../protocol/seeded-random.ts";
import { amount, CAPACITY, SEEDED, subsetsOf } from "./support.ts";

const costOf = (tasks) => tasks.reduce((sum, { costBytes }) => sum + costBytes, 0);
const sumOf = (tasks, key) => tasks.reduce((sum, task) => add(sum, task[key]), NO_RESOURCES);
const loadOf = (tasks) => Object.fromEntries(["used", "counted", "production"].map((key) => [key, sumOf(tasks, key)]));
const taskOf = (cpu, memory, costBytes) => {
  const used = amount(cpu, memory);
  return { used, counted: used, production: NO_RESOURCES, costBytes };
};

describe("the node that the MASB paper logs", () => {
  // From section 6.1 of Sliwko and Getov, "Decentralised Workload Scheduler for Resource Allocation in Computational
  // Clusters" (2018), which replays Google's 2011 cluster trace. Amounts are fractions of the largest machine:
  // CPU and memory in use, and for a production task its requests.
  const LOGGED = [
    ["6250257820-2156", 0.00625, 0.01592],
    ["2902878580-2584", 0.009338, 0.02695, 0.006248, 0.001457],
    ["331416465-22", 0.05505, 0.02069, 0.1875, 0.08948],
    ["4857080139-282", 0.0002184, 0.03104, 0.0625, 0.04773],
    ["4857081234-132", 0.0002184, 0.01357, 0.0625, 0.04773],
    ["4857082814-371", 0.0002174, 0.01357, 0.0625, 0.04773],
    ["5351216030-28", 0.0005217, 0.001932],
    ["5852047245-0", 0.002514, 0.00193, 0.03436, 0.01042],
    ["6114773114-1295", 0.0002022, 0.001919],
    ["6217659576-9", 0.02011, 0.005737, 0.0125, 0.003975],
    ["6221861800-10453", 0.0002031, 0.001928],
    ["6221861800-3053", 0.0002069, 0.00193],
    ["6221861800-4253", 0.0002041, 0.00193],
    ["6221861800-9435", 0.0002031, 0.001932],
    ["6225099547-1718", 0.0002079, 0.00388, 0.03064, 0.01317],
    ["6238340468-1853", 0.01758, 0.0116, 0.0625, 0.03961],
    ["6238842108-115", 0.03198, 0.005737, 0.03125, 0.02795],
    ["6238844615-173", 0.02341, 0.00518, 0.03125, 0.02795],
  ];
  const inUnits = (cpu, memory) => ({ cpuMillis: Math.round(cpu * 1e7), memoryBytes: Math.round(memory * 16_384e6) });
  const capacity = inUnits(0.5, 0.2493);
  const tasks = LOGGED.map(([id, cpu, memory, askedCpu = 0, askedMemory = 0]) => {
    const used = inUnits(cpu, memory);
    const costBytes = linearCost(used.memoryBytes, 1).bytes;
    return { id, used, counted: used, production: inUnits(askedCpu, askedMemory), costBytes };
  });
  const load = loadOf(tasks);
  const named = (...ids) => tasks.filter(({ id }) => ids.includes(id));
  const papersChoice = named("4857081234-132", "4857082814-371", "6225099547-1718");

  test("is overloaded by its production requests alone", () => {
    expect(load.production).toEqual(inUnits(0.583748, 0.357202));
    expect(isOverloaded(load, capacity)).toBe(true);
    expect(isOverloaded({ ...load, production: NO_RESOURCES }, capacity)).toBe(false);
  });

  test("is relieved for 808.23 MB by the paper's choice", () => {
    expect(costOf(papersChoice) / 1e6).toBeCloseTo(808.23, 1);
    expect(isOverloaded(loadWithout(load, papersChoice), capacity)).toBe(false);
  });

  test("is relieved for 623.85 MB by the least-cost search", () => {
    const chosen = cheapestToShed(load, capacity, tasks, seededRandom(1, "search"));
    expect(chosen.map(({ id }) => id).sort()).toEqual(["331416465-22", "6238844615-173"]);
    expect(costOf(chosen) / 1e6).toBeCloseTo(623.85, 1);
    expect(loadWithout(load, chosen).production.memoryBytes / capacity.memoryBytes).toBeCloseTo(0.96, 2);
  });

  test("sheds less than in the paper when it chooses by score per cost", () => {
    const chosen = chooseToShed(load, capacity, tasks, seededRandom(1, "search"));
    expect(isOverloaded(loadWithout(load, chosen), capacity)).toBe(false);
    expect(costOf(chosen)).toBeLessThan(costOf(papersChoice));
  });
});

describe("the least-cost search", () => {
  const leastCost = (load, tasks) =>
    Math.min(
      ...subsetsOf(tasks)
        .filter((subset) => !isOverloaded(loadWithout(load, subset), CAPACITY))
        .map(costOf),
    );

  test("is exact for a small set", () => {
    const task = fc.tuple(fc.integer({ min: 1, max: 40 }), fc.nat(40), fc.integer({ min: 1, max: 1000 }));
    const isExact = (rows) => {
      const tasks = rows.map((row) => taskOf(...row));
      const load = loadOf(tasks);
      expect(costOf(cheapestToShed(load, CAPACITY, tasks, seededRandom(1, "search")))).toBe(leastCost(load, tasks));
    };
    fc.assert(fc.property(fc.array(task, { minLength: 4, maxLength: 8 }), isExact), SEEDED);
  });

  test("by tabu search ends every overload, for nearly the cost that trying every subset finds", () => {
    const ratios = Array.from({ length: 12 }, (_, seed) => {
      const random = seededRandom(seed, "tasks");
      const upTo = (most) => Math.ceil(random() * most);
      const tasks = Array.from({ length: 14 }, () => taskOf(4 + upTo(12), 4 + upTo(12), 100 + upTo(900)));
      const load = loadOf(tasks);
      const chosen = cheapestToShed(load, CAPACITY, tasks, random);
      expect(isOverloaded(loadWithout(load, chosen), CAPACITY)).toBe(false);
      return costOf(chosen) / leastCost(load, tasks);
    });
    expect(Math.max(...ratios)).toBeLessThan(1.1);
    expect(ratios.filter((ratio) => ratio === 1).length).toBeGreaterThanOrEqual(10);
  });

  test("finds nothing when the tasks that can move are not enough", () => {
    const load = loadOf([taskOf(130, 10, 1)]);
    expect(cheapestToShed(load, CAPACITY, [taskOf(20, 1, 1)], seededRandom(1, "search"))).toBeUndefined();
  });
});

describe("an overloaded node", () => {
  const shed = (cpu, tasks) => chooseToShed(loadOf([taskOf(cpu, 50, 0)]), CAPACITY, tasks, seededRandom(1, "search"));

  test("sheds down to 90% if it can, although less would end the overload", () => {
    const [enough, more] = [taskOf(6, 1, 100), taskOf(20, 1, 200)];
    expect(shed(105, [enough, more])).toEqual([more]);
  });

  test("sheds no more tasks than that takes, only for a better score", () => {
    const tasks = [taskOf(63, 0, 100), taskOf(25, 0, 100), taskOf(25, 0, 100)];
    expect(chooseToShed(loadOf(tasks), CAPACITY, tasks, seededRandom(1, "search"))).toHaveLength(1);
  });

  test("settles for ending the overload", () => {
    const [cheap, dear] = [taskOf(6, 1, 100), taskOf(6, 1, 200)];
    expect(shed(105, [dear, cheap])).toEqual([cheap]);
  });

  test("sheds the one most helpful task when nothing ends the overload", () => {
    const [small, large] = [taskOf(5, 1, 100), taskOf(20, 1, 100)];
    expect(shed(150, [small, large])).toEqual([large]);
  });

  test("keeps a task that does not use the resource that is short", () => {
    expect(shed(105, [taskOf(0, 30, 1)])).toEqual([]);
  });
});
