import { describe, expect, test } from "vitest";
import { recommend } from "../../policy/candidates.ts";
import { MIN_PROBES, nextByRemainingWork } from "../../policy/research/eagle.ts";
import { placeByLeastWait, stealableRun } from "../../policy/research/hawk.ts";
import { isReserved } from "../../policy/research/lines.ts";
import {
  averagedDelayMs,
  chooseNode,
  partitionDue,
  preferenceOf,
  roundsBehind,
} from "../../policy/research/parsync.ts";
import { apportion, GroupQueue } from "../../policy/research/pigeon.ts";
import { dealProbes, probeCountFor, sampleOf } from "../../policy/research/sparrow.ts";
import { sampleForQuality, sampleSizeFor } from "../../policy/research/tarcil.ts";
import { policySchema } from "../../protocol/spec/settings.ts";
import { needing, nodeView, randomOf, range, shareOf, sum } from "../agents/research/support.ts";

const any = () => true;

describe("Sparrow", () => {
  // Load, tasks, slots per node, and the published chance that no task waits with random, per-task and batch probes.
  test.each([
    [0.3, 10, 1, 0.02825, 0.3894, 0.98286],
    [0.5, 10, 1, 0.0009766, 0.05631, 0.5881],
    [0.4, 100, 1, 6.533e-23, 2.679e-8, 0.99832],
    [0.6, 100, 1, 1.607e-40, 4.15e-20, 0.0026354],
    [0.7, 10, 4, 0.0642, 0.5522, 0.9972],
  ])(
    "at load %d, probes for %d tasks find idle slots as often as the model says",
    (load, tasks, slots, ...published) => {
      const random = randomOf("zero wait");
      const nodes = range(10_000);
      const idleAmong = (count) =>
        sampleOf(nodes, count, any, random).filter((node) => node >= 10_000 * load ** slots).length;
      const measured = [
        () => idleAmong(tasks) === tasks,
        () => range(tasks).every(() => idleAmong(2) > 0),
        () => idleAmong(probeCountFor(tasks, 2)) >= tasks,
      ].map((trial) => shareOf(4_000, trial));
      for (const [index, chance] of published.entries()) {
        expect(Math.abs(measured[index] - chance)).toBeLessThan(4 * Math.sqrt((chance * (1 - chance)) / 4_000) + 1e-6);
      }
    },
  );

  test("probes are rounded up, and no node gets a second before each eligible one has a first", () => {
    expect([probeCountFor(10, 1.2), probeCountFor(3, 1.2), probeCountFor(10, 1.1)]).toEqual([12, 4, 11]);
    const dealt = dealProbes(range(6), 7, (node) => node % 2 === 0, randomOf("deal"));
    expect([...dealt.keys()].sort()).toEqual([0, 2, 4]);
    expect([...dealt.values()].sort()).toEqual([2, 2, 3]);
    expect(dealProbes(range(6), 7, () => false, randomOf("deal")).size).toBe(0);
  });
});

describe("Hawk", () => {
  test.each([
    [15_000, 0.17, 2_550],
    [200, 0.08, 16],
    [4_000, 0.02, 80],
    [3, 0.3, 0],
    [100, 0, 0],
  ])("of %d nodes, a reserve of %d is %d", (nodes, reserve, count) =>
    expect(range(nodes).filter((slot) => isReserved(slot, reserve))).toHaveLength(count),
  );

  test("ten attempts find one of the 10% that have something to steal 65% of the time", () => {
    const [nodes, random] = [range(10_000), randomOf("steal")];
    expect(shareOf(20_000, () => sampleOf(nodes, 10, any, random).some((node) => node < 1_000))).toBeCloseTo(0.6513, 2);
  });

  test.each([
    ["L", "S1 S2 L S3", "S1 S2"],
    ["S0", "S1 L S2 S3 L S4", "S2 S3"],
    ["S0", "S1 S2", ""],
    ["L", "L L S1", "S1"],
  ])("running %s with %s queued gives up [%s]", (running, queued, stolen) => {
    const queue = queued.split(" ").map((name) => ({ name, short: name !== "L" }));
    expect(
      stealableRun(running === "L", queue)
        .map(({ name }) => name)
        .join(" "),
    ).toBe(stolen);
  });

  test("long tasks go where the wait is least", () => {
    const lines = [0, 50, 120].map((waitMs) => ({ waitMs, slots: 1, freeSlots: 0 }));
    const waitsAfter = (tasks) => {
      const counts = placeByLeastWait(lines, tasks, 100);
      return lines.map((line) => line.waitMs + 100 * (counts.get(line) ?? 0));
    };
    expect([1, 2, 3, 4].map(waitsAfter)).toEqual([
      [100, 50, 120],
      [100, 150, 120],
      [200, 150, 120],
      [200, 150, 220],
    ]);
  });

  test("a free core beside a long task comes before a node that is nearly done", () => {
    const [nearlyDone, roomy] = [
      { waitMs: 1, slots: 1, freeSlots: 0 },
      { waitMs: 250, slots: 4, freeSlots: 3 },
    ];
    expect([...placeByLeastWait([nearlyDone, roomy], 4, 100).values()]).toEqual([3, 1]);
  });
});

describe("Eagle", () => {
  const probe = (estimateMs, remaining, others = {}) => ({ short: true, estimateMs, remaining, lostMs: 0, ...others });

  test("a job sends at least 20 probes", () => {
    expect([1, 10, 11, 100].map((tasks) => probeCountFor(tasks, 2, MIN_PROBES))).toEqual([20, 20, 22, 200]);
  });

  test("with 90% of the nodes busy, 2 probes all miss 81% of the time, and 20 probes 12%", () => {
    const [nodes, random] = [range(10_000), randomOf("miss")];
    const missing = (count) => shareOf(40_000, () => sampleOf(nodes, count, any, random).every((node) => node < 9_000));
    expect(missing(2)).toBeCloseTo(0.81, 2);
    expect(missing(MIN_PROBES)).toBeCloseTo(0.1216, 2);
  });

  test("the least remaining work goes first, but never past a long task, and a tie goes to the earlier", () => {
    expect(nextByRemainingWork([probe(10, 5), probe(10, 2), probe(10, 2), probe(10, 3)])).toBe(1);
    expect(nextByRemainingWork([probe(10, 5), probe(900, 1, { short: false }), probe(1, 1)])).toBe(0);
    expect(nextByRemainingWork([probe(900, 1, { short: false }), probe(1, 1)])).toBe(0);
  });

  test("4 s tasks overtake a probe of 10 s tasks 12 times, and not a 13th", () => {
    const served = range(14).map((times) => nextByRemainingWork([probe(10, 9, { lostMs: 4 * times }), probe(4, 1)]));
    expect(served.indexOf(0)).toBe(12);
  });
});

describe("Pigeon", () => {
  const worker = (name, isReserved = false, view = nodeView(name)) => ({ view, isReserved });
  const tasks = (name, short, count = 1, needs = needing(1)) => ({ name, short, count, needs });

  function started(queue, workers) {
    const starts = [];
    queue.dispatch(workers, ({ name }, { view }) => starts.push(`${name}@${view.name}`));
    return starts;
  }

  /** When each of the tasks, given in order of arrival, starts in one group. */
  function startTimes(workerCount, arrivals) {
    const queue = new GroupQueue(20);
    const idle = range(workerCount).map((name) => worker(name));
    const [running, starts] = [[], []];
    for (let next = 0; starts.length < arrivals.length; ) {
      const isArrival =
        (arrivals[next]?.at ?? Number.POSITIVE_INFINITY) < (running[0]?.end ?? Number.POSITIVE_INFINITY);
      const now = isArrival ? arrivals[next].at : running[0].end;
      if (isArrival) queue.push({ ...tasks("", true), ...arrivals[next++] });
      else idle.push(running.shift().taker);
      queue.dispatch(idle.slice(-1), ({ length }) => {
        const end = now + length;
        running.splice(running.findLastIndex((other) => other.end <= end) + 1, 0, { end, taker: idle.pop() });
        starts.push(now);
      });
    }
    return starts;
  }

  test.each([
    [100, 0.8, 0.980354, 0.0982, 0.01],
    [50, 0.9, 0.636136, 7.2773, 0.06],
    [100, 0.9, 0.78306, 2.1694, 0.06],
    [200, 0.9, 0.905529, 0.4724, 0.06],
  ])("a group of %d at load %d queues as Erlang's formula says", (size, load, atOnce, meanWaitMs, tolerance) => {
    const random = randomOf("erlang");
    const exponential = (mean) => -mean * Math.log(1 - random());
    let clock = 0;
    const arrivals = range(60_000).map(() => {
      clock += exponential(100 / (size * load));
      return { at: clock, length: exponential(100) };
    });
    const waits = startTimes(size, arrivals).map((start, index) => start - arrivals[index].at);
    expect(Math.abs(waits.filter((wait) => wait === 0).length / waits.length - atOnce)).toBeLessThan(tolerance);
    expect(Math.abs(sum(waits) / waits.length / meanWaitMs - 1)).toBeLessThan(0.5);
  });

  test("the paper's three jobs end at 20, 4 and 12 in two groups, and at 20, 12 and 13 in one", () => {
    const ends = (size, lengths) =>
      startTimes(
        size,
        lengths.map((length) => ({ at: 0, length })),
      ).map((at, index) => at + lengths[index]);
    const [left, right, whole] = [
      ends(2, [20, 1, 1, 2]),
      ends(2, [10, 10, 10, 2]),
      ends(4, [20, 1, 1, 10, 10, 10, 2, 2]),
    ];
    expect([Math.max(...left.slice(0, 3), ...right.slice(0, 3)), left[3], right[3]]).toEqual([20, 4, 12]);
    expect([Math.max(...whole.slice(0, 6)), whole[6], whole[7]]).toEqual([20, 12, 13]);
  });

  test("5,900 tasks over 30 groups give 20 groups 197 and 10 groups 196", () => {
    const shares = apportion(5_900, Array(30).fill(100), randomOf("split"));
    expect([197, 196].map((count) => shares.filter((share) => share === count).length)).toEqual([20, 10]);
  });

  test("single tasks go to unequal groups in proportion, and never to one that cannot run them", () => {
    const random = randomOf("unequal");
    const draws = range(4_000).map(() => apportion(1, [0, 1, 3, 0], random).indexOf(1));
    expect(new Set(draws)).toEqual(new Set([1, 2]));
    expect(shareOf(4_000, (index) => draws[index] === 2)).toBeCloseTo(0.75, 1);
  });

  test("short tasks take shared workers before reserved ones, and long tasks never take those", () => {
    const queue = new GroupQueue(20);
    queue.push(tasks("long", false, 5));
    queue.push(tasks("short", true, 2));
    expect(started(queue, [worker("r1", true), worker("r2", true), worker("s")])).toEqual(["short@s", "short@r1"]);
  });

  test("while long tasks wait, one start in 20 on shared workers is theirs", () => {
    const queue = new GroupQueue(20);
    queue.push(tasks("long", false, 5));
    queue.push(tasks("short", true, 100));
    const starts = range(60).flatMap(() => started(queue, [worker("s")]));
    expect(range(60).filter((index) => starts[index] === "long@s")).toEqual([19, 39, 59]);
  });

  test("a task that fits nowhere yet keeps one node, and lets smaller ones have the others", () => {
    const queue = new GroupQueue(20);
    queue.push(tasks("large", true, 1, needing(4)));
    queue.push(tasks("small", true, 9));
    const workers = [
      worker("fuller", false, nodeView("fuller", 4, 3)),
      worker("emptier", false, nodeView("emptier", 4, 1)),
    ];
    expect(started(queue, workers)).toEqual(["small@fuller"]);
  });
});

describe("Tarcil", () => {
  test.each([
    [0.8, 0.64, 2],
    [0.8, 0.16778, 8],
    [0.8, 0.028148, 16],
    [0.8, 7.923e-4, 32],
    [0.8, 6.278e-7, 64],
    [0.8, 1e-3, 31],
    [0.92, 1e-3, 83],
  ])("rank %d with a miss chance of %d takes a sample of %d", (rank, missProbability, size) =>
    expect(sampleSizeFor({ rank, missProbability })).toBe(size),
  );

  test.each(
    [1_000, 10_000].flatMap((nodes) => [
      [nodes, 2, 0.64, 0.02],
      [nodes, 8, 0.168, 0.015],
      [nodes, 32, 0, 0.002],
    ]),
  )("among %d nodes, the best of %d misses the top fifth as often as promised", (count, size, missed, tolerance) => {
    const [nodes, random] = [range(count), randomOf("tarcil")];
    let scored = 0;
    const rate = (node) => ++scored && { score: node / count };
    const quality = { rank: 0.8, missProbability: 0.8 ** size };
    const ranks = range(20_000).map(() => sampleForQuality(nodes, quality, rate, random)[0].score);
    expect(Math.abs(shareOf(20_000, (index) => ranks[index] < 0.8) - missed)).toBeLessThan(tolerance);
    expect(sum(ranks) / 20_000).toBeCloseTo(size / (size + 1), 2);
    expect(scored).toBe(20_000 * size);
  });

  test("a broker proposes only its sample, of nodes with room, best first", () => {
    const nodes = range(1_000).map((index) => nodeView(`n${index}`, 100, index % 2 ? 100 : index / 20));
    const bid = { task: { job: "j", index: 0 }, needs: needing(1), quality: { rank: 0.8, missProbability: 0.17 } };
    const candidates = recommend(
      policySchema.parse({}),
      nodes,
      { bid, exclude: [], mayForce: false },
      randomOf("sample"),
    );
    const loads = candidates.map(({ node }) => node.counted.cpuMillis);
    expect(loads).toHaveLength(8);
    expect(loads).toEqual(loads.toSorted((left, right) => left - right));
    expect(loads.at(-1)).toBeLessThan(100_000);
  });
});

describe("ParSync", () => {
  // A tenth of the paper's picks and slots, with its conflicts at full size.
  test.each([
    [1, 400, 4_000, 0],
    [10, 400, 4_000, 13_947.1],
    [10, 400, 5_500, 10_848.6],
    [10, 400, 8_000, 7_899],
    [20, 200, 4_000, 14_339.4],
    [40, 100, 4_000, 14_529.3],
  ])("%d masters that each pick %d of %d idle slots conflict as the model says", (masters, each, slots, conflicts) => {
    const random = randomOf("conflicts");
    const picks = range(masters).flatMap(() => {
      const idle = range(slots);
      return range(each).flatMap(() => idle.splice(idle.indexOf(chooseNode("latency", [idle], () => 1, random)), 1));
    });
    expect(Math.abs(10 * (picks.length - new Set(picks).size) - conflicts)).toBeLessThanOrEqual(0.05 * conflicts);
  });

  test("in each round all masters refresh different partitions, and each covers them all in a period", () => {
    for (const fixed of range(20)) {
      expect(new Set(range(20).map((master) => partitionDue(master, fixed, 20))).size).toBe(20);
      expect(new Set(range(20).map((round) => partitionDue(fixed, 7 + round, 20))).size).toBe(20);
    }
  });

  test.each([
    [1, 0, 500],
    [2, 125, 375],
    [20, 237.5, 262.5],
  ])("with %d partitions a view is on average from %d to %d ms old", (count, leastMs, mostMs) => {
    const roundMs = 500 / count;
    const ages = range(count).map(
      (round) => roundMs * roundsBehind(partitionDue(1, round, count), partitionDue(1, count - 1, count), count),
    );
    expect(ages).toEqual(range(count).map((round) => (count - 1 - round) * roundMs));
    expect([sum(ages) / count, sum(ages) / count + roundMs]).toEqual([leastMs, mostMs]);
  });

  test("latency takes the freshest partition with room, and quality the best, drawing by score", () => {
    const random = randomOf("prefer");
    const choose = (preference) => chooseNode(preference, [[], [1], [2, 6], [3]], (score) => score, random);
    expect(choose("latency")).toBe(1);
    const picks = range(4_000).map(() => choose("quality"));
    expect(new Set(picks)).toEqual(new Set([2, 6]));
    expect(shareOf(4_000, (index) => picks[index] === 6)).toBeCloseTo(0.75, 1);
  });

  test("adaptive prefers quality until delays stay over the limit", () => {
    const { sync } = policySchema.parse({ sync: { prefer: "adaptive", delayLimit: "1s" } });
    const after = (delays) => preferenceOf(sync, delays.reduce(averagedDelayMs, 0));
    const slow = Array(50).fill(3_000);
    expect([[3_000], slow, [...slow, ...Array(50).fill(0)]].map(after)).toEqual(["quality", "latency", "quality"]);
  });
});
