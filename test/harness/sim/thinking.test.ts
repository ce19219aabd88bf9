import { expect, test } from "vitest";
import { scenarioOf, simulate } from "../../support/simulate.ts";

const QUICK = { trace: false, validate: false };
const cluster = (count, cpu = 1) => ({ cells: [{ name: "a", nodes: [{ count, cpu }] }] });

test("a master's busy share is the time of its messages, and no agent is busy without thinking", async () => {
  const idle = { cluster: cluster(50), timing: { heartbeat: "1s" }, warmUp: "10s", until: "30s" };
  const { summary } = await simulate({ ...idle, thinking: { message: "1ms", entry: 0 } }, QUICK);
  // A heartbeat and its answer for each node and second, and a little for the global master and the lease.
  expect(summary.busy.localMaster.mean).toBeGreaterThan(0.1);
  expect(summary.busy.localMaster.mean).toBeLessThan(0.11);
  expect(summary.busy.node.mean).toBeCloseTo(0.002, 3);
  expect((await simulate(idle, QUICK)).summary.busy.localMaster).toEqual({ mean: 0, peak: 0 });
});

test("the wait for a busy local master counts as processing, and not as communication", async () => {
  const { summary } = await simulate(
    {
      cluster: cluster(100),
      thinking: { message: "1ms", entry: 0 },
      workload: { format: "generate", from: "10s", jobs: 100, every: "2.5ms", duration: "1s" },
    },
    QUICK,
  );
  const { communication, processing, ...others } = summary.allocationPartsMs;
  expect(communication).toBeCloseTo(1.5, 2);
  expect(processing).toBeGreaterThan(10);
  expect(communication + processing + others.frameworkQueueing + others.workerQueueing).toBeCloseTo(
    summary.allocationMs.mean,
    2,
  );
});

test("a master that cannot keep up with heartbeats is saturated, and breaks no promise", async () => {
  const { summary } = await simulate(
    {
      cluster: cluster(20),
      timing: { heartbeat: "2s" },
      thinking: { message: "100ms" },
      steps: [{ submit: { count: 20, duration: "5m" } }],
    },
    QUICK,
  );
  expect(summary.busy.localMaster.peak).toBe(1);
});

// The live rates of docs/design/performance.md, at which one process hosts every agent.
test.each([
  [6_615, { count: 4_000, resources: { cpu: 0.01 } }],
  // So small that both nodes have room, and make an offer for each task.
  [2_130, { count: 1_000, resources: { cpu: 0.002 }, quality: { rank: 0.8, missProbability: 0.01 } }],
])("the default times come to within a fifth of the measured %i tasks a second", async (rate, job) => {
  const steps = [{ at: "5s", submit: { ...job, duration: "0s" } }];
  const { summary } = await simulate({ cluster: cluster(2, 4), thinking: {}, warmUp: "5s", steps }, QUICK);
  const { globalMaster, localMaster, broker, node } = summary.busy;
  const seconds = (globalMaster.mean + localMaster.mean + broker.mean + 2 * node.mean) * (summary.simulatedSeconds - 5);
  expect(Math.abs(job.count / seconds / rate - 1)).toBeLessThan(0.2);
});

test("a time without a unit is in seconds, so a large one is refused", async () => {
  await expect(scenarioOf({ cluster: cluster(1), thinking: { message: 20 } })).rejects.toThrow(
    "thinking.message: must be at most 1s",
  );
});
