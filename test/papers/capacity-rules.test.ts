import { describe, expect, test } from "vitest";
import { changedQuota, linesOf, parseQuotaChange } from "../../client/quota.ts";
import { convolve, lossDistribution, planBackups, riskOf } from "../../policy/backups.ts";
import { quotaProblem, withClaim } from "../../policy/quota.ts";
import { similarityOf } from "../../policy/score.ts";
import { CapacityHistory, forecastFrom } from "../../policy/stability.ts";
import { chooseRunning, firstSufficientSubset } from "../../policy/timeshare.ts";
import { chooseVictims, shrinkEvenly, sizeOf, victimScore } from "../../policy/victims.ts";
import { add, fitsIn } from "../../protocol/resources.ts";
import { jobFileSchema } from "../../protocol/spec/job-file.ts";

const MINUTE = 60_000;
const range = (length) => Array.from({ length }, (_, index) => index);
const sum = (numbers) => numbers.reduce((total, each) => total + each, 0);
const close = (numbers, digits) => numbers.map((number) => expect.closeTo(number, digits));
const demand = (cores, gigabytes, gpus = 0) => ({
  cpuMillis: 1000 * cores,
  memoryBytes: 1e9 * gigabytes,
  countableMillis: { gpu: 1000 * gpus },
});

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

describe("quotas", () => {
  const quotaOf = (...texts) => changedQuota(undefined, texts.map(parseQuotaChange));
  const specOf = (job) => jobFileSchema.parse({ duration: 1, ...job }).spec;
  const phased = (...names) => ({ duration: undefined, phases: names.map((resource) => ({ resource, duration: 1 })) });
  const limit = quotaOf("batch.cpu=8", "batch.gpu=0", "production.memory=1Gi");
  const asked = withClaim({}, specOf({}).task, 5);

  test.each([
    [{ count: 3, resources: { memory: "1Ti", licence: 1 } }, undefined],
    [{ count: 4 }, "it asks for 4 cpu, and the batch quota of queue default has 3 of 8 left"],
    [{ resources: { gpu: 0.5 } }, "it asks for 0.5 gpu, and the batch quota of queue default has 0 of 0 left"],
    [{ count: 3, ...phased("network", "cpu", "cpu") }, undefined],
    [{ count: 4, ...phased("cpu") }, "it asks for 4 cpu, and the batch quota of queue default has 3 of 8 left"],
    [phased("gpu"), "it asks for 1 gpu, and the batch quota of queue default has 0 of 0 left"],
    [{ count: 100, priority: "production" }, undefined],
    [{ count: 100, priority: "best-effort" }, undefined],
  ])("%j: %s", (job, problem) => expect(quotaProblem(limit, asked, specOf(job))).toBe(problem));

  test.each([
    ["batch.cpu=none", ["production.memory", "batch.gpu"]],
    ["batch=none", ["production.memory"]],
    ["none", []],
  ])("%s leaves %j", (text, left) => {
    const lines = linesOf(changedQuota(limit, [parseQuotaChange(text)]));
    expect(lines.map(({ priority, resource }) => `${priority}.${resource}`)).toEqual(left);
  });

  test.each([
    ["cpu=8", /PRIORITY\.RESOURCE=AMOUNT/],
    ["prod.cpu=8", /not one of production/],
    ["batch.cpus=8", /did you mean "cpu"/],
    ["batch.memory=lots", /memory: /],
  ])("%s is refused", (text, problem) => expect(() => parseQuotaChange(text)).toThrow(problem));
});

const QUALITY = { rank: "80%", missProbability: "1%" };

test.each([
  [{ health: { http: "http://127.0.0.1/" } }, "health", "type: service"],
  [{ maxUnavailable: 1 }, "maxUnavailable", "type: service"],
  [{ replaces: "web" }, "replaces", "type: service"],
  [{ type: "service", health: {} }, "health", "needs http or command"],
  [{ type: "service", health: { http: "http://a/", command: "true" } }, "health", "not both"],
  [{ type: "service", health: { http: "http://127.0.0.1:$PORT/" } }, "health", "must be a URL"],
  [{ preemption: "suspend", preemptible: false }, "preemption", "preemptible: false"],
  [{ preemption: "shrink", priority: "production" }, "preemption", "production"],
  [{ preemption: "kill", onDisconnect: "wait" }, "preemption", "onDisconnect: wait"],
  [{ preemption: "suspend", opportunistic: true }, "preemption", "opportunistic"],
  [{ restartRisk: 0.01, onDisconnect: "wait" }, "restartRisk", "onDisconnect: wait"],
  [{ restartRisk: 0.01, opportunistic: true }, "restartRisk", "opportunistic"],
  [{ restartRisk: 0.01, spread: "zone" }, "spread", "restartRisk"],
  [{ restartRisk: 0.01, prefer: "disk = ssd" }, "prefer", "restartRisk"],
  [{ restartRisk: 0.01, quality: QUALITY }, "restartRisk", "quality"],
  [{ opportunistic: true, spread: "zone" }, "spread", "opportunistic"],
  [{ opportunistic: true, prefer: "disk = ssd" }, "prefer", "opportunistic"],
  [{ opportunistic: true, quality: QUALITY }, "opportunistic", "quality"],
  [{ spread: "rack", quality: QUALITY }, "spread", "quality"],
  [{ prefer: "disk = ssd", quality: QUALITY }, "prefer", "quality"],
])("%j is refused at %s, naming %s", (options, key, other) => {
  const [issue] = jobFileSchema.safeParse({ command: "true", ...options }).error.issues;
  expect(issue.path[0]).toBe(key);
  expect(issue.message).toContain(other);
});
