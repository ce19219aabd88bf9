import { expect, test } from "vitest";
import { chaosScenarioText } from "../../harness/chaos/run.ts";
import { simulate } from "../support/simulate.ts";

// Without the codec, agents share the objects in their messages. Live agents never do, so none may depend on it.

const busyCluster = (policy) => ({
  until: "3m",
  policy,
  timing: { heartbeat: "10s" },
  queues: [
    { name: "default", share: "50%" },
    { name: "lab", share: "50%", quota: { batch: { cpu: 30 } } },
  ],
  cluster: {
    globalMasters: 2,
    cells: [
      { name: "a", nodes: [{ count: 3, cpu: 4, memory: "8Gi", gpu: 2, labels: { disk: "ssd" } }] },
      { name: "b", nodes: [{ count: 3, cpu: 2, memory: "4Gi", labels: { disk: "hdd" } }] },
    ],
  },
  steps: [
    { at: 1, submit: { name: "web", type: "service", duration: "forever", count: 3, use: { cpu: 0.3 } } },
    { at: 2, submit: { name: "long", duration: "100s", estimate: "1h", count: 20, queue: "lab" } },
    { at: 3, submit: { name: "picky", duration: "9s", estimate: "9s", count: 12, constraints: ["disk = ssd"] } },
    { at: 4, submit: { name: "gpu", duration: "20s", count: 10, resources: { cpu: 1, gpu: 0.5 } } },
    { at: 20, submit: { name: "urgent", duration: "5s", count: 4, priority: "production" } },
    { at: 30, change: { node: "b-node-1", cpu: 3, labels: { disk: "ssd" } } },
    { at: 50, drain: "a-node-2" },
    { at: 70, crash: "b-node-2", for: "20s" },
  ],
});

async function expectSameRun(scenario) {
  const shared = await simulate(scenario, { validate: false });
  const decoded = await simulate(scenario, { validate: true });
  expect(shared.attempts.length).toBeGreaterThan(0);
  expect(decoded.attempts).toEqual(shared.attempts);
  expect(decoded.trace).toEqual(shared.trace);
}

test.each([
  {},
  { placement: "negotiate" },
  { placement: "sparrow" },
  { placement: "eagle" },
  { placement: "pigeon" },
  { admission: "usage" },
  { admission: "flex" },
  { admission: "timeshare" },
  { sync: { prefer: "quality" } },
])("a run through the codec equals one without it, under the policy %j", (policy) =>
  expectSameRun(busyCluster(policy)),
);

test.each([1, 2, 3, 4])("a run through the codec equals one without it, with the faults of chaos seed %i", (seed) =>
  expectSameRun(chaosScenarioText(seed)),
);
