import { beforeAll, describe, expect, test } from "vitest";
import { parsync, shortAndLong, sparrow, tarcil } from "../../bench/experiments/strategies.ts";

// The scenarios of scenarios/strategies/ at a fraction of their size.
// docs/design/research/strategies.md has the full-size figures.

test("late binding beats per-task sampling and random nodes, and runs each task once", async () => {
  const size = ["cluster.cells.0.nodes.0.count=100", "workload.0.jobs=500", "workload.0.every.exponential=12.5ms"];
  const { random, "per-task sampling": perTask, sparrow: batch } = await sparrow(1, size);
  expect(batch["median ms"] / perTask["median ms"]).toBeLessThan(0.8);
  expect(batch["median ms"] / random["median ms"]).toBeLessThan(0.4);
  expect(batch["runs per task"]).toBe(1);
});

describe("with short jobs among long ones", () => {
  let figures;
  beforeAll(async () => {
    figures = await shortAndLong(1, ["workload.0.jobs=285", "workload.1.jobs=15"]);
  }, 180_000);
  const ratioOf = (figure, placement, baseline) => figures[placement][figure] / figures[baseline][figure];

  test("Hawk's short jobs take under a third of Sparrow's time", () => {
    for (const figure of ["short p50", "short p90"]) expect(ratioOf(figure, "hawk", "sparrow")).toBeLessThan(0.3);
    expect(ratioOf("long p50", "hawk", "sparrow")).toBeLessThan(1.25);
  });

  test("Eagle queues no probe behind a long task, so its slow short jobs are faster than Hawk's", () => {
    expect(figures.eagle["probes behind long tasks"]).toBe(0);
    expect(figures.hawk["probes behind long tasks"]).toBeGreaterThan(1_000);
    expect(ratioOf("short p90", "eagle", "hawk")).toBeLessThan(0.6);
    expect(ratioOf("long p50", "eagle", "hawk")).toBeLessThan(1.1);
  });

  test("Pigeon's slowest short jobs take a tenth of Sparrow's time", () => {
    expect(ratioOf("short p99", "pigeon", "sparrow")).toBeLessThan(0.1);
    expect(ratioOf("long p50", "pigeon", "eagle")).toBeLessThan(1.1);
  });

  test.each(["hawk", "eagle", "pigeon"])(
    "under %s, long tasks use all nodes but the 16 of the reserve",
    (placement) => {
      expect(figures[placement]["nodes with long tasks"]).toBe(184);
    },
  );
});

test("a quality misses the best fifth of the nodes no more often than it says", async () => {
  const figures = await tarcil(1, ["cluster.cells.0.nodes[*].count=20", "workload.0.jobs=1000"]);
  const [two, eight, all] = Object.values(figures).map((each) => each["% outside the best fifth"]);
  // The global master's own choice makes one more node in each sample.
  expect([two, eight]).toEqual([expect.closeTo(100 * 0.8 ** 3, -1), expect.closeTo(100 * 0.8 ** 9, -1)]);
  expect(all).toBeLessThan(1);
});

test("masters that refresh partitions in turn race far less than with whole views, and are sent no more", async () => {
  const size = ["cluster.cells.0.nodes.0.count=200", "workload.0.every.exponential=27.78ms", "workload.0.for=25s"];
  const { partitioned, full } = await parsync(1, size);
  const ratioOf = (figure) => partitioned[figure] / full[figure];
  expect(ratioOf("% of launches refused")).toBeLessThan(0.25);
  expect(ratioOf("mean wait ms")).toBeLessThan(1);
  expect(ratioOf("node records sent")).toBeLessThan(1.05);
});
