import { describe, expect, test } from "vitest";
import { footprintOf } from "../../policy/footprint.ts";
import { forecastsOf } from "../../policy/forecast.ts";
import { fragmentationBy, RequestMix, sampleOf } from "../../policy/scarcity.ts";
import { amount, nodeAt, policyWith, range, specOf } from "./support.ts";

const needsOf = (cpu, keys = {}) => specOf({ resources: { cpu }, ...keys }).task;
const [SMALL, LARGE] = [needsOf(5), needsOf(60)];
const [onSsd] = needsOf(5, { constraints: ["disk = ssd"] }).constraints;

function scarceIn(views, launched, besides = SMALL) {
  const mix = new RequestMix(views.map((view) => ({ view })));
  for (const needs of launched) mix.observe(needs, 10);
  return mix.scarceBesides(besides);
}

describe("a request is scarce", () => {
  const crowded = [nodeAt(40, 0), nodeAt(70, 0), nodeAt(70, 0)];

  test("when few nodes have room for it", () => {
    expect(scarceIn(crowded, [SMALL, LARGE]).map(({ needs }) => needs.resources)).toEqual([LARGE.resources]);
    expect(scarceIn(Array(50).fill(nodeAt(40, 0, { tasks: 1 })), [SMALL, SMALL, SMALL, SMALL, LARGE])).toEqual([]);
  });

  test("never in a cell that is mostly free, nor to a task of its own kind", () => {
    expect(scarceIn([nodeAt(30, 0)], [SMALL, needsOf(100)])).toEqual([]);
    expect(scarceIn(crowded, [LARGE, needsOf(64)], LARGE)).toEqual([]);
  });

  test("until other tasks have crowded it out of memory", () => {
    expect(scarceIn(crowded, [LARGE, ...Array(600).fill(SMALL)])).toEqual([]);
  });

  test("even among thousands of kinds that each come once", () => {
    const mix = new RequestMix(crowded.map((view) => ({ view })));
    for (const job of range(3_000)) {
      mix.observe(LARGE, 1);
      mix.observe({ ...SMALL, constraints: [{ ...onSsd, label: `disk${job}` }] }, 1);
    }
    expect(mix.scarceBesides(SMALL)[0].needs.resources).toEqual(LARGE.resources);
    expect(mix.kinds.size).toBe(64);
  });

  test("also by its constraints, which keeps other tasks off the few nodes that meet them", () => {
    const ssd = nodeAt(80, 0, { labels: { disk: "ssd" } });
    const scarce = scarceIn([ssd, ...crowded], [SMALL, needsOf(5, { constraints: ["disk = ssd"] })]);
    expect(fragmentationBy(SMALL, ssd, scarce)).toBeGreaterThan(0);
    expect(fragmentationBy(SMALL, nodeAt(80, 0), scarce)).toBe(0);
  });
});

describe("fragmentation", () => {
  const costOn = (node, large = LARGE, small = SMALL) => fragmentationBy(small, node, [{ needs: large, weight: 1 }]);

  test("is highest where the task takes the last place, and least where there is none near", () => {
    const [last, nearly, far] = [40, 45, 90].map((cpu) => costOn(nodeAt(cpu, 0)));
    expect(last).toBeGreaterThan(0.5);
    expect([nearly < last, far < nearly]).toEqual([true, true]);
    expect(costOn(nodeAt(0, 0))).toBe(0);
  });

  test("counts GPUs by the device", () => {
    const gpus = (gpu) => specOf({ resources: { cpu: 1, gpu } }).task;
    const node = (gpuMillis) =>
      nodeAt(0, 0, {
        gpuMillis,
        capacity: { ...amount(100, 100), countableMillis: { gpu: 2000 } },
        counted: { ...amount(1), countableMillis: { gpu: gpuMillis[0] + gpuMillis[1] } },
      });
    expect(costOn(node([400, 0]), gpus(1), gpus(0.5))).toBe(0);
    expect(costOn(node([600, 0]), gpus(1), gpus(0.5))).toBe(1);
  });
});

test("samples of a large cell are small, and reach every node in turn", () => {
  const samples = range(5).map((turn) => sampleOf(range(1000), turn));
  expect(samples.map(({ length }) => length)).toEqual(Array(5).fill(200));
  expect(new Set(samples.flat()).size).toBe(1000);
});

describe("forecasts", () => {
  const footprint = footprintOf(policyWith(), { spec: needsOf(1) }, {});
  const forecast = (tasks) =>
    forecastsOf(
      nodeAt(50, 0),
      tasks.map(([estimateMs, ranMs]) => ({ footprint, estimateMs, ranMs })),
    ).map(({ inMs, freed }) => [inMs, freed.cpuMillis]);

  test("add up, soonest first, and give a late task as long again as it is late", () => {
    expect(
      forecast([
        [900, 0],
        [100, 90],
        [100, 300],
      ]),
    ).toEqual([
      [10, 1000],
      [200, 2000],
      [900, 3000],
    ]);
  });

  test("are at most eight, and the last covers every task", () => {
    const forecasts = forecast(range(43).map((index) => [index, 0]));
    expect([forecasts.length, forecasts.at(-1)]).toEqual([8, [42, 43_000]]);
  });
});
