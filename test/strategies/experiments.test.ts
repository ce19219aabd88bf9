import { beforeAll, describe, expect, test } from "vitest";
import { simulate } from "../support/simulate.ts";

// The scenarios of scenarios/strategies/ at a fraction of their length. docs/strategies.md has the full-size figures.

const play = (name, ...set) => simulate(`scenarios/strategies/${name}.yaml`, { set, trace: false, validate: false });

test("late binding keeps jobs of 100 ms tasks near their least time, and runs each task once", async () => {
  const { summary, attempts } = await play(
    "sparrow",
    "cluster.cells.0.nodes.0.count=100",
    "workload.0.jobs=300",
    "workload.0.every.exponential=12.5ms",
  );
  expect(attempts).toHaveLength(3_000);
  expect(summary.jobCompletionSeconds.short.p50).toBeLessThan(0.377);
});

describe("with short jobs among long ones", () => {
  const times = {};
  const longNodes = {};
  beforeAll(async () => {
    for (const placement of ["sparrow", "hawk", "eagle", "pigeon"]) {
      const reserve = placement === "sparrow" ? ["policy.shortReserve=0%"] : [];
      const size = ["workload.0.jobs=285", "workload.1.jobs=15"];
      const { summary, attempts } = await play("short-and-long", `policy.placement=${placement}`, ...reserve, ...size);
      times[placement] = summary.jobCompletionSeconds;
      longNodes[placement] = new Set(attempts.filter(({ job }) => job.startsWith("long")).map(({ node }) => node)).size;
    }
  }, 180_000);

  test("Hawk's short jobs take under a third of Sparrow's time", () => {
    const { hawk, sparrow } = times;
    for (const rank of ["p50", "p90"]) expect(hawk.short[rank] / sparrow.short[rank]).toBeLessThan(0.3);
    expect(hawk.long.p50 / sparrow.long.p50).toBeLessThan(1.25);
  });

  test("Eagle's slow short jobs are faster than Hawk's", () => {
    const { eagle, hawk } = times;
    expect(eagle.short.p90 / hawk.short.p90).toBeLessThan(0.6);
    expect(eagle.long.p50 / hawk.long.p50).toBeLessThan(1.1);
  });

  test("Pigeon's slowest short jobs take a tenth of Sparrow's time", () => {
    const { pigeon, eagle, sparrow } = times;
    expect(pigeon.short.p99 / sparrow.short.p99).toBeLessThan(0.1);
    expect(pigeon.long.p50 / eagle.long.p50).toBeLessThan(1.1);
  });

  test("long tasks use all nodes but the 16 of the reserve", () => {
    expect(longNodes).toMatchObject({ hawk: 184, eagle: 184, pigeon: 184 });
  });
});

test("masters that refresh partitions in turn race far less than with whole views of the same period", async () => {
  const size = ["cluster.cells.0.nodes.0.count=200", "workload.0.every.exponential=27.78ms", "workload.0.for=20s"];
  const { summary: partitioned } = await play("parsync", ...size);
  const { summary: full } = await play("parsync", ...size, "policy.sync.refresh=full", "expect=");
  expect(partitioned.placement.staleRefusals / full.placement.staleRefusals).toBeLessThan(0.25);
  expect(partitioned.allocationMs.mean).toBeLessThan(full.allocationMs.mean);
});
