import { describe, expect, test } from "vitest";
import { refusalOfBid } from "../../policy/admission.ts";
import { recommend, scoreOfBid } from "../../policy/candidates.ts";
import { classOf } from "../../policy/node-class.ts";
import { drawByScore, firstPlacementScore, moveScore, tightScore } from "../../policy/score.ts";
import { seededRandom } from "../../protocol/seeded-random.ts";
import { amount, CAPACITY, nodeAt, policyWith, specOf } from "./support.ts";

const CORNERS = { idle: [1, 1], proportional: [35, 35], tight: [88, 88], disproportional: [88, 10] };
const bestFirst = (score, names) =>
  names.toSorted(
    (left, right) => score(amount(...CORNERS[right]), CAPACITY) - score(amount(...CORNERS[left]), CAPACITY),
  );

test.each([
  [0, 0, "idle"],
  [69, 69, "proportional"],
  [70, 90, "tight"],
  [70, 69, "disproportional"],
  [10, 91, "superTight"],
  [100, 100, "superTight"],
  [101, 10, "overloaded"],
])("a node with %i%% of its CPU and %i%% of its memory in use is %s", (cpu, memory, expected) => {
  expect(classOf(nodeAt(cpu, memory))).toBe(expected);
});

test("production requests that do not fit overload a node that is hardly used", () => {
  expect(classOf(nodeAt(10, 10, { production: amount(101) }))).toBe("overloaded");
});

describe("scores", () => {
  test("a first placement prefers idle nodes, then proportional, tight and disproportional ones", () => {
    const order = ["idle", "proportional", "tight", "disproportional"];
    expect(bestFirst(firstPlacementScore, order.toReversed())).toEqual(order);
  });

  test("a move prefers tight nodes, then proportional and disproportional ones", () => {
    const order = ["tight", "proportional", "disproportional"];
    expect(bestFirst(moveScore, order.toReversed())).toEqual(order);
  });

  test("tight packing prefers the fullest node", () => {
    const order = ["tight", "proportional", "idle"];
    expect(bestFirst(tightScore, order.toReversed())).toEqual(order);
  });

  test("are 0 past 90%, and only there", () => {
    for (const score of [firstPlacementScore, moveScore]) {
      expect([score(amount(91, 10), CAPACITY), score(amount(10, 120), CAPACITY)]).toEqual([0, 0]);
      expect(score(amount(90, 0), CAPACITY)).toBeGreaterThan(0);
    }
  });

  test("are drawn in proportion, and a score of 0 comes last", () => {
    const random = seededRandom(1, "draw");
    const items = [{ score: 0 }, { score: 1 }, { score: 3 }];
    const draws = Array.from({ length: 4000 }, () => drawByScore(items, 3, random));
    expect(draws.filter(([first]) => first.score === 3).length / draws.length).toBeCloseTo(0.75, 1);
    expect(draws.every((draw) => draw[2].score === 0)).toBe(true);
  });
});

const bidFor = (keys, use) => ({
  task: { job: "j", index: 0 },
  needs: specOf(keys).task,
  moving: use && { from: "source", cell: "a", use },
});

describe("gain scores", () => {
  const task = { resources: { cpu: "10" } };
  const best = (keys, bid, nodes) =>
    nodes.toSorted(
      (left, right) => scoreOfBid(policyWith(keys), right, bid) - scoreOfBid(policyWith(keys), left, bid),
    )[0];

  test("place a task where the score falls least, and not where it ends highest", () => {
    const [light, lacksCpuWork] = [nodeAt(10, 10), nodeAt(20, 60)];
    expect(best({}, bidFor(task), [lacksCpuWork, light])).toBe(light);
    expect(best({ moveScore: "gain" }, bidFor(task), [lacksCpuWork, light])).toBe(light);
    expect(best({ packing: "gain" }, bidFor(task), [light, lacksCpuWork])).toBe(lacksCpuWork);
  });

  test("move a task where the score rises most", () => {
    const [tight, lacksCpuWork] = [nodeAt(79, 70), nodeAt(55, 85)];
    const bid = bidFor(task, amount(10));
    expect(best({}, bid, [lacksCpuWork, tight])).toBe(tight);
    expect(best({ packing: "gain" }, bid, [lacksCpuWork, tight])).toBe(tight);
    expect(best({ moveScore: "gain" }, bid, [tight, lacksCpuWork])).toBe(lacksCpuWork);
  });

  test("put an empty node first, and one that would be over 90% full last", () => {
    const [empty, usual, full] = [nodeAt(0, 0), nodeAt(10, 10), nodeAt(85, 85)];
    expect(best({ packing: "gain" }, bidFor(task), [full, usual, empty])).toBe(empty);
    expect(best({ packing: "gain" }, bidFor(task), [full, usual])).toBe(usual);
  });
});

describe("admission", () => {
  const usage = policyWith({ admission: "usage" });
  const wide = { resources: { cpu: "40" } };

  test("by usage counts a running task at its use, and a new one at its request", () => {
    expect(refusalOfBid(usage, nodeAt(70, 0), bidFor(wide, amount(10)))).toBeUndefined();
    const refusal = { reason: "full", resource: "cpu", asked: 40_000, free: 30_000 };
    expect(refusalOfBid(usage, nodeAt(70, 0), bidFor(wide))).toEqual(refusal);
  });

  test("by usage still makes production requests fit together", () => {
    const node = nodeAt(10, 0, { production: amount(70) });
    expect(refusalOfBid(usage, node, bidFor(wide))).toBeUndefined();
    expect(refusalOfBid(usage, node, bidFor({ ...wide, priority: "production" })).reason).toBe("production-full");
  });

  test("by request refuses a move that would only carry the overload along", () => {
    expect(refusalOfBid(policyWith(), nodeAt(50, 0), bidFor({}, amount(60))).reason).toBe("full");
  });

  test("keeps held room for its job, and lets others have the rest", () => {
    const held = (job) => nodeAt(10, 0, { hold: { job, resources: amount(60) } });
    expect(refusalOfBid(usage, held("other"), bidFor(wide))).toEqual({ reason: "held", job: "other" });
    expect(refusalOfBid(usage, held("other"), bidFor({}))).toBeUndefined();
    expect(refusalOfBid(usage, held("j"), bidFor(wide))).toBeUndefined();
  });
});

describe("a broker's candidates", () => {
  const nodes = (count, cpu, others = {}) =>
    Array.from({ length: count }, (_, index) => nodeAt(cpu, cpu, { name: `at${cpu}-${index}`, ...others }));
  const ask = (cache, bid, random = seededRandom(1, "broker")) =>
    recommend(policyWith(), cache, { bid, exclude: [], mayForce: true }, random);
  const ssd = { labels: { disk: "ssd" } };

  test("are 15, and differ for equal tasks", () => {
    const random = seededRandom(1, "broker");
    const [one, other] = [1, 2].map(() => ask(nodes(100, 20), bidFor({}), random).map(({ node }) => node.name));
    expect(new Set(one).size).toBe(15);
    expect(one.filter((name) => other.includes(name)).length).toBeLessThan(8);
  });

  test("for a move always include the emptiest node", () => {
    const names = ask([...nodes(1000, 80), ...nodes(1, 30)], bidFor({}, amount(1, 1))).map(({ node }) => node.name);
    expect(names).toContain("at30-0");
  });

  test("include a full node by force when few meet the constraints", () => {
    const candidates = ask([...nodes(20, 10), ...nodes(1, 100, ssd)], bidFor({ constraints: ["disk = ssd"] }));
    expect(candidates.map(({ node, forced }) => [node.name, forced])).toEqual([["at100-0", true]]);
  });

  test("include none by force in a cell that is simply full", () => {
    expect(ask(nodes(5, 100), bidFor({})).map(({ forced }) => forced)).toEqual(Array(5).fill(false));
  });
});
