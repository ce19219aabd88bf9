import { expect, test } from "vitest";
import { simulate } from "../support/simulate.ts";

// Each of these bends a rule that a check holds other jobs to. The runs outlast the checks' patience.

const service = { type: "service", duration: "forever" };

async function run(steps, more = {}) {
  const cluster = { cells: [{ name: "a", nodes: [{ count: 3, cpu: 2, memory: "4Gi" }] }] };
  const scenario = { until: "50m", cluster, timing: { heartbeat: "60s" }, steps, ...more };
  return (await simulate(scenario, { trace: false })).summary;
}

test("a rolling update retires the old version, and a faulty one is undone", async () => {
  const version = { ...service, count: 3, health: { every: "1m" } };
  const { jobs } = await run([
    { submit: { ...version, name: "v1" } },
    { at: "1m", submit: { ...version, name: "v2", replaces: "v1" } },
    { at: "5m", submit: { ...version, name: "v3", replaces: "v2", exitCode: 1 } },
  ]);
  expect(jobs).toMatchObject({ v1: { cancelled: 3 }, v2: { running: 3 }, v3: { cancelled: 3 } });
});

test("a queue refuses a job that is over its quota", async () => {
  const queues = [{ name: "lab", quota: { batch: { cpu: 1 } } }];
  const { tasks } = await run([{ submit: { queue: "lab", count: 2, duration: "1s" } }], { queues });
  expect(tasks.cancelled).toBe(2);
});

test("room that is held for restarts stays empty while a task waits", async () => {
  const { tasks } = await run([
    { submit: { ...service, count: 2, resources: { cpu: 2 }, restartRisk: 0.001 } },
    { at: "1m", submit: { duration: "1s" } },
  ]);
  expect(tasks).toMatchObject({ running: 2, pending: 1 });
});

test("a service that sizes itself down makes room, and holds less from then on", async () => {
  const { tasks, processorSeconds } = await run([
    { submit: { ...service, count: 3, resources: { cpu: 2, memory: "1Gi" }, use: { cpu: 0.5 }, autoSize: {} } },
    { at: "1m", submit: { duration: "1s" } },
  ]);
  expect(tasks).toMatchObject({ running: 3, succeeded: 1 });
  expect(processorSeconds).toBeLessThan(0.8 * 6 * 3000);
});

test("a suspended task holds no CPU, and a run does not wait for it for ever", async () => {
  const { tasks, placement, utilisation, notes } = await run(
    [
      { submit: { count: 6, duration: "10m", priority: "best-effort", preemption: "suspend" } },
      { at: "1m", submit: { ...service, count: 6, priority: "production" } },
    ],
    { until: undefined },
  );
  expect([tasks.running, placement.throttlings]).toEqual([12, 6]);
  expect(utilisation.cpu).toBeCloseTo(1, 2);
  expect(notes).toEqual([expect.stringMatching(/no progress/)]);
});

test("tasks of phases take turns at the cores", async () => {
  const phases = [{ resource: "cpu", duration: "10s" }];
  const { jobs, nodeShare } = await run([{ submit: { name: "x", count: 12, phases, constraints: "node = a-node-1" } }]);
  expect(jobs.x.completionSeconds).toBeCloseTo(60, 0);
  expect(nodeShare.overloaded).toBe(0);
});
