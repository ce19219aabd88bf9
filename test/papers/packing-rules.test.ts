import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { percentilesOf } from "../../harness/measure/numbers.ts";
import { ruleOf } from "../../policy/admission.ts";
import { countUnsatisfiedOn, FIRST_PENALTY, nextPenalty } from "../../policy/flex.ts";
import { GpuWorkload } from "../../policy/fragmentation.ts";
import { chooseDevices, withDevices } from "../../policy/gpus.ts";
import { idleRoomOf, isInTheWay } from "../../policy/opportunistic.ts";
import { reservationOf } from "../../policy/reclaim.ts";
import { expectedRemainingMs, isWorthStartingSmall, openingsMs } from "../../policy/research/elastic.ts";
import { DecayingHistogram, Recommender, resized } from "../../policy/sizing.ts";
import { refusalOf } from "../../policy/verdict.ts";
import { amount, GIB, nodeAt, policyWith, SEEDED, specOf } from "../policy/support.ts";

const fits = (node, job) => refusalOf(node, specOf(job).task) === undefined;

describe("reclaim", () => {
  test("production is fitted against requests, and batch against reservations", () => {
    const node = nodeAt(7, 0, { capacity: amount(16), requested: amount(12), production: amount(12) });
    const takes = (priority, cpu) => fits(node, { priority, resources: { cpu } });
    expect([takes("production", 4), takes("production", 4.001)]).toEqual([true, false]);
    expect([takes("batch", 9), takes("batch", 9.001)]).toEqual([true, false]);
  });

  test("a reservation stays at the limit for 300 s, then sinks towards use plus a margin", () => {
    expect([0, 300, 600, 900].map((seconds) => reservationOf(4, 1, 1000 * seconds))).toEqual(
      [4, 4, 2.575, 1.8625].map((cores) => expect.closeTo(cores)),
    );
    expect(reservationOf(4, 1, 1e9)).toBeCloseTo(1.15);
  });

  test("it jumps with use, but never past the limit", () => {
    const previous = { amount: 1.15, elapsedMs: 1 };
    expect([2, 5].map((use) => reservationOf(4, use, 1e9, previous))).toEqual([2.3, 4]);
  });

  test("the 90th percentile of 11 trials is the second largest", () => {
    expect(percentilesOf([5, 3, 11, 1, 9, 7, 2, 10, 4, 8, 6]).p90).toBe(10);
  });
});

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

describe("opportunistic work", () => {
  const booked = (used, others = {}) => nodeAt(10, 10, { capacity: amount(10, 10), used, ...others });

  test("gets at most 40% of a node that is fully requested, and only while use stays under 80%", () => {
    expect(idleRoomOf(booked(amount(0, 0)))).toEqual(amount(4, 4));
    expect(idleRoomOf(booked(amount(7, 5)))).toEqual(amount(1, 3));
    expect(idleRoomOf(booked(amount(1, 1), { opportunistic: amount(4, 3) }))).toEqual(amount(0, 1));
  });

  test("gets one of two cores", () => {
    expect(idleRoomOf(nodeAt(2, 0, { capacity: amount(2), used: amount(0) }))).toEqual(amount(1));
  });

  test("gives way above 90% of use", () => {
    const isEvictedAt = (cores) =>
      isInTheWay(booked(amount(cores), { opportunistic: amount(1) }), amount(1), amount(1));
    expect([9, 9.1].map(isEvictedAt)).toEqual([false, true]);
  });

  test("heeds memory that is used although nobody asked for it", () => {
    const node = nodeAt(1, 0, { used: amount(1, 95), opportunistic: amount(1) });
    expect(fits(node, { opportunistic: true })).toBe(false);
    expect(isInTheWay(node, amount(1), amount(1, 5))).toBe(true);
  });
});

describe("sizing", () => {
  function histogramOf(samples, halfLife = 144) {
    const histogram = new DecayingHistogram(halfLife);
    for (const [edge, count, window = 0] of samples)
      for (let each = 0; each < count; each++) histogram.add(edge, window);
    return histogram;
  }

  test("a percentile is one of load, not of time", () => {
    expect(
      histogramOf([
        [1, 9],
        [10, 1],
      ]).percentile(0.9),
    ).toBe(10);
    const histogram = histogramOf([
      [1, 90],
      [2, 9],
      [10, 1],
    ]);
    expect([0.6, 0.9, 0.95, 0.98].map((fraction) => histogram.percentile(fraction))).toEqual([1, 2, 10, 10]);
  });

  test("a window weighs half as much for each half-life", () => {
    expect(
      histogramOf([
        [40, 1, 0],
        [20, 1, 144],
        [10, 1, 288],
      ]).mean(),
    ).toBeCloseTo(17.142857, 6);
  });

  test.each([
    ["CPU", 144, 0.25, 0.995198],
    ["memory", 576, Math.SQRT1_2, 0.998797],
  ])("the weights of %s after a day and after a window", (_, halfLife, day, window) => {
    const weightAt = (age) =>
      1 /
        (1 -
          histogramOf(
            [
              [1, 1, 0],
              [0, 1, age],
            ],
            halfLife,
          ).mean()) -
      1;
    expect([weightAt(288), weightAt(1)]).toEqual([expect.closeTo(day, 5), expect.closeTo(window, 6)]);
  });

  test("a batch job is sized by its mean CPU and a service by its peaks, each with 15% to spare", () => {
    const [batch, service] = ["batch", "service"].map((type) => {
      const recommender = new Recommender(type);
      for (const cores of [1, 1, 1, 5]) recommender.observe(amount(cores, 1), 0, true);
      return recommender.recommendation();
    });
    // A bucket is 2% wide.
    const overs = [batch.cpuMillis / 2000, service.cpuMillis / 5000, batch.memoryBytes / GIB];
    for (const over of overs) expect(over).toSatisfy((factor) => factor >= 1.15 && factor < 1.18);
  });

  test("the highest recommendation of the past hour stands", () => {
    const recommender = new Recommender("batch");
    const history = Array.from({ length: 14 }, (_, window) => {
      recommender.observe(amount(window === 0 ? 8 : 1), window, false);
      return recommender.recommendation().cpuMillis;
    });
    expect(new Set(history.slice(0, 13)).size).toBe(1);
    expect(history[13]).toBeLessThan(0.6 * history[0]);
  });

  test("a request keeps to its bounds, and is not lowered for a small gain", () => {
    const request = amount(2, 2);
    expect(resized(request, amount(0.1, 9), { min: { cpuMillis: 500 }, max: { memoryBytes: 4 * GIB } })).toEqual(
      amount(0.5, 4),
    );
    expect(resized(request, amount(1.9, 2), { min: {}, max: {} })).toBe(request);
  });
});

describe("elastic memory", () => {
  test("100 s with a slowdown of 1.5 starts small if the job has 150 s to go, and not at 149 s", () => {
    expect([150_000, 149_000].map((ms) => isWorthStartingSmall(100_000, 1.5, ms))).toEqual([true, false]);
  });

  test("a job ends when its last task does, on whichever room opens first", () => {
    expect(expectedRemainingMs([100], 3, 100)).toBe(400);
    expect(expectedRemainingMs([1000, 10], 3, 100)).toBe(310);
    expect(expectedRemainingMs([], 1, 100)).toBe(Number.POSITIVE_INFINITY);
  });

  test("room opens once enough has been released", () => {
    const releases = [30, 10, 20].map((inMs) => ({ inMs, resources: amount(1, 20) }));
    expect(openingsMs(nodeAt(3, 100), amount(1, 30), releases)).toEqual([20, 30]);
  });
});

describe("GPUs", () => {
  const gpuNode = (gpuMillis, cpu = 0, labels = {}) => {
    const taken = { ...amount(cpu), countableMillis: { gpu: gpuMillis.reduce((sum, millis) => sum + millis) } };
    const capacity = { ...amount(16, 64), countableMillis: { gpu: 1000 * gpuMillis.length } };
    return nodeAt(cpu, 0, { capacity, counted: taken, requested: taken, gpuMillis, labels });
  };
  const task = (resources, constraints = []) => specOf({ resources, constraints }).task;

  test("a share must fit on one device, and a whole device must be unused", () => {
    const node = gpuNode([500, 400]);
    expect([0.6, 0.7, 1].map((gpu) => fits(node, { resources: { gpu } }))).toEqual([true, false, false]);
    expect([chooseDevices([0, 500, 400], 500), chooseDevices([0, 1, 0], 2000)]).toEqual([[1], [0, 2]]);
  });

  test("no device is ever given out past its whole", () => {
    const requests = fc.array(fc.oneof(fc.integer({ min: 1, max: 1000 }), fc.constantFrom(2000, 4000)));
    fc.assert(
      fc.property(requests, (all) => {
        let [taken, granted] = [[0, 0, 0, 0], 0];
        for (const asked of all) {
          const devices = chooseDevices(taken, asked);
          if (devices) [taken, granted] = [withDevices(taken, devices, asked), granted + asked];
        }
        expect(Math.max(...taken)).toBeLessThanOrEqual(1000);
        expect(taken.reduce((sum, millis) => sum + millis)).toBe(granted);
      }),
      SEEDED,
    );
  });

  test.each([
    ["breaks no whole device", task({ gpu: 1 }), task({ gpu: 0.4 }), gpuNode([500, 1000]), gpuNode([0, 1000])],
    ["strands no GPU without CPU", task({ cpu: 4, gpu: 1 }), task({ cpu: 6 }), gpuNode([0, 1000]), gpuNode([0, 0], 4)],
    [
      "leaves the model that others need",
      task({ gpu: 1 }, ["model = A10"]),
      task({ gpu: 1 }),
      gpuNode([0], 0, { model: "T4" }),
      gpuNode([0], 0, { model: "A10" }),
    ],
  ])("tight packing prefers the node where a task %s", (_, usual, next, better, worse) => {
    const workload = new GpuWorkload();
    workload.observe(usual, 10);
    const lossOn = workload.lossBy(next);
    expect(lossOn(better)).toBeLessThan(lossOn(worse));
  });
});
