import { describe, expect, test } from "vitest";
import { Simulation } from "../../../harness/sim/simulation.ts";
import { limits } from "../../../protocol/limits.ts";
import { scenarioOf, simulate } from "../../support/simulate.ts";

const cluster = { cells: [{ name: "a", nodes: [{ count: 2, cpu: 4 }] }] };
const WEB = { type: "service", duration: "forever", count: 2 };
const queues = [{ name: "default", quota: { batch: { cpu: 3 } } }];

async function refusalsIn(jobs, others = {}) {
  const steps = jobs.map(([at, submit]) => (typeof submit === "string" ? { at, cancel: submit } : { at, submit }));
  const { summary } = await simulate({ cluster, until: "2m", steps, ...others }, { trace: false });
  return summary.notes.filter((note) => note.includes("would refuse"));
}

describe("a run notes the job that a client would refuse", () => {
  test("for its quota, only while earlier work takes it up", async () => {
    const job = (name) => ({ name, duration: "20s", count: 2 });
    const jobs = [
      [0, job("first")],
      [10, job("second")],
      [40, job("third")],
    ];
    expect(await refusalsIn(jobs, { queues })).toEqual([
      expect.stringMatching(/^at 10s: job second .* over quota: it asks for 2 cpu, .* has 1 of 3 left/),
    ]);
  });

  test("for replacing a service that was cancelled", async () => {
    const jobs = [
      [0, { ...WEB, name: "v1" }],
      [10, "v1"],
      [30, { ...WEB, name: "v2", replaces: "v1" }],
    ];
    expect(await refusalsIn(jobs)).toEqual([expect.stringMatching(/job v2 .* replaces: .* no running service v1/)]);
  });

  test("for a parent whose name fits several jobs", async () => {
    const parent = { name: "load", duration: "30s" };
    const jobs = [
      [0, parent],
      [1, parent],
      [2, { name: "sum", duration: "1s", after: ["load"] }],
    ];
    expect(await refusalsIn(jobs)).toEqual([expect.stringMatching(/job sum .* after\[0\]: load fits several jobs/)]);
  });

  test("for its size", async () => {
    const constraints = Array.from({ length: 64 }, (_, at) => `label${at} = x`);
    const scenario = await scenarioOf({ cluster, until: "1s", steps: [{ submit: { duration: "1s", constraints } }] });
    for (const each of scenario.value.steps[0].what.spec.task.constraints) each.values[0] = "x".repeat(5_000);
    expect((await new Simulation(scenario).run()).notes[0]).toMatch(/would refuse it: the job takes .* the limit is/);
  });

  test("for a full queue", async () => {
    const count = limits.tasksPerJob;
    const job = { duration: "1s", count, constraints: ["disk = none"] };
    const jobs = Array.from({ length: limits.waitingTasksPerQueue / count }, () => [0, job]);
    expect(await refusalsIn([...jobs, [0, { name: "last", duration: "1s" }]], { until: "1ms" })).toEqual([
      expect.stringMatching(/job last .* queue default is full: 10,000,000 tasks wait/),
    ]);
  });

  test("and lists only the first few", async () => {
    const jobs = Array.from({ length: 9 }, (_, at) => [at, { duration: "1s", count: 4 }]);
    const notes = await refusalsIn(jobs, { queues });
    expect(notes).toHaveLength(6);
    expect(notes[5]).toContain("more jobs, which are not listed");
  });
});

test("a service that fills its quota may be updated twice in a row", async () => {
  const version = (name, replaces) => ({ ...WEB, count: 3, name, replaces });
  const jobs = [
    [0, version("v1")],
    [10, version("v2", "v1")],
    [10.1, version("v3", "v2")],
  ];
  expect(await refusalsIn(jobs, { queues })).toEqual([]);
});
