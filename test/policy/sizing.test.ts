import { describe, expect, test } from "vitest";
import { DecayingHistogram, Recommender, resized } from "../../policy/sizing.ts";
import { amount, GIB } from "./support.ts";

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
