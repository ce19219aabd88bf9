import { describe, expect, test } from "vitest";
import { chaosScenario } from "../../../harness/chaos/scenario.ts";
import { STRATEGY_NAMES } from "../../../protocol/spec/strategy-settings.ts";
import { simulate } from "../../support/simulate.ts";
import { range, scenario } from "./support.ts";

const job = (name, count, seconds, others = {}) => ({
  submit: { name, count, duration: `${seconds}s`, estimate: `${seconds}s`, ...others },
});
const pinned = (number) => ({ constraints: [`node = a-node-${number}`] });
const staysOf = ({ attempts }, name) => attempts.filter((stay) => stay.job === name);
const nodesOf = (run, name) => new Set(staysOf(run, name).map(({ node }) => node));
const secondsOf = ({ summary }, name) => summary.jobs[name].completionSeconds;

describe.each(STRATEGY_NAMES)("under %s", (placement) => {
  const play = (nodes, steps, others, policy) => simulate(scenario({ placement, ...policy }, nodes, steps, others));

  test("tasks keep to their constraints and resources, fill every core, and all come by late binding", async () => {
    const nodes = [
      { count: 2, cpu: 4, memory: "4Gi", labels: { disk: "ssd" } },
      { count: 2, cpu: 8, gpu: 1 },
    ];
    const run = await play(nodes, [
      job("ssd", 16, 10, { constraints: ["disk = ssd"] }),
      { at: "100s", ...job("memory", 4, 200, { resources: { memory: "3Gi" } }) },
      { at: "100s", ...job("gpu", 4, 10, { resources: { gpu: 1, cpu: 2 } }) },
    ]);
    expect(nodesOf(run, "ssd")).toEqual(new Set(["a-node-1", "a-node-2"]));
    expect(["ssd", "memory", "gpu"].map((name) => Math.round(secondsOf(run, name)))).toEqual([20, 400, 20]);
    expect(run.summary.placement).toMatchObject({ commits: 24, refusedCommits: 0, staleRefusals: 0 });
    expect(run.summary.messages.TaskRequest).toBeGreaterThanOrEqual(24);
  });

  test.each([
    ["a large task", {}],
    ["a service", { type: "service", duration: "forever" }],
  ])("a stream of small tasks does not starve %s", async (_, kind) => {
    const workload = [
      { format: "generate", every: "1s", for: "100s", duration: { uniform: ["5s", "15s"] }, estimate: "10s" },
    ];
    const large = { at: "20s", ...job("large", 1, 10, { resources: { cpu: 4 }, ...kind }) };
    const run = await play([{ count: 2, cpu: 4 }], [large], { workload }, { holdAfter: "20s" });
    expect(staysOf(run, "large")[0].started).toBeLessThan(100);
  });

  test.each([
    [false, 10.9, 11.1],
    [true, 5, 9],
  ])("a higher priority goes first, past tasks with preemptible: %s", async (preemptible, from, until) => {
    const urgent = { at: "5s", ...job("urgent", 1, 50, { priority: "production" }) };
    const [{ started }] = staysOf(await play([{}], [job("bulk", 5, 10, { preemptible }), urgent]), "urgent");
    expect(started).toBeGreaterThan(from);
    expect(started).toBeLessThan(until);
  });

  test("long jobs keep off the reserve, though it stands idle for longer than the strategy's patience", async () => {
    const steps = [job("long", 4, 2_000), { at: "100s", ...job("short", 1, 5) }];
    const run = await play([{ count: 2 }], steps, { timing: { heartbeat: "10s" } }, { shortReserve: "50%" });
    expect([nodesOf(run, "long"), nodesOf(run, "short")]).toEqual([new Set(["a-node-1"]), new Set(["a-node-2"])]);
  });

  test("a job that waits behind a task with no end in sight gets a node that has since joined", async () => {
    const steps = [job("endless", 1, 5_000), { at: "2s", ...job("stuck", 1, 100) }, { at: "10s", addNode: { cpu: 1 } }];
    const run = await play([{}], steps, { timing: { heartbeat: "10s" } });
    expect(staysOf(run, "stuck")[0].started).toBeLessThan(15 * 60);
  });

  test.each([
    ["kill", "a-node-1"],
    ["restart", "a-node-1"],
    ["drain", "a-node-1"],
    ["restart", "a-master-1"],
    ["restart", "global-1"],
  ])("places in line are soon replaced after %s %s", async (verb, agent) => {
    const run = await play([{ count: 2 }], [job("x", 8, 5, { estimate: "1h" }), { at: "3s", [verb]: agent }]);
    expect(secondsOf(run, "x")).toBeLessThan(70);
  });

  test("a queue under its share gets it by preemption", async () => {
    const queues = [
      { name: "lab", share: "50%" },
      { name: "web", share: "50%" },
    ];
    const steps = [job("hog", 4, 600, { queue: "lab" }), { at: "10s", ...job("owed", 2, 5, { queue: "web" }) }];
    const run = await play([{ count: 2, cpu: 2 }], steps, { queues });
    expect(run.summary.placement.preemptions).toBe(2);
    expect(secondsOf(run, "owed")).toBeLessThan(10);
  });

  test("a cancelled job leaves nothing behind, and an idle cluster sends only upkeep", async () => {
    const steps = [job("x", 50, 10), { at: "15s", cancel: "x" }];
    const { trace } = await play([{ count: 3 }], steps, { until: "2m", timing: { heartbeat: "2s" } });
    const late = new Set(trace.filter(({ time }) => time > 40).map(({ type }) => type));
    expect([...late].sort()).toEqual(["BrokerGossip", "Heartbeat", "HeartbeatResponse", "NodeReport"]);
  });

  test.each(range(2))("chaos seed %d keeps the promises", async (seed) => {
    const chaos = chaosScenario(seed);
    await simulate({ ...chaos, policy: { ...chaos.policy, placement, sync: undefined } }, { trace: false });
  });
});

test("Sparrow sends 20 probes for 10 tasks, and the 10 that answer last are denied", async () => {
  const { summary } = await simulate(scenario({ placement: "sparrow" }, [{ count: 40 }], [job("x", 10, 1)]));
  expect(summary.messages).toMatchObject({
    ProbeRequest: 20,
    TaskRequest: 20,
    TaskMigrationProcessRequest: 10,
    TaskDenial: 10,
  });
});

test("under Sparrow, a job keeps its places when it learns that it is short", async () => {
  const steps = [{ submit: { name: "x", count: 20, duration: "1s" } }];
  const { summary } = await simulate(scenario({ placement: "sparrow", probeRatio: 1 }, [{ count: 2 }], steps));
  expect(summary.messages.ProbeRequest).toBe(2);
});

test("behind backlogs of 100, 100, 10 and 10, four tasks end at 110 with a probe each, and at 30 with sticky probes", async () => {
  const backlogs = [100, 100, 10, 10].map((seconds, index) => job(`backlog${index}`, 1, seconds, pinned(index + 1)));
  const steps = [...backlogs, { at: "1.01s", ...job("x", 4, 10) }];
  const under = async (placement) =>
    secondsOf(await simulate(scenario({ placement, probeRatio: 1, shortCutoff: "1h" }, [{ count: 4 }], steps)), "x");
  expect(await under("sparrow")).toBeCloseTo(110, 1);
  expect(await under("eagle")).toBeCloseTo(30, 1);
});

test("under Hawk, a node that runs out of work steals what waits behind a long task", async () => {
  const steps = [job("long", 1, 500), { at: "2s", ...job("short", 2, 5) }];
  const under = async (stealAttempts) =>
    secondsOf(
      await simulate(scenario({ placement: "hawk", probeRatio: 1, stealAttempts }, [{ count: 2 }], steps)),
      "short",
    );
  expect(await under(10)).toBeCloseTo(10, 1);
  expect(await under(0)).toBeGreaterThan(500);
});

test("under Eagle, probes that long tasks turn away find the one clear node among a hundred", async () => {
  const steps = [
    job("long", 99, 500),
    ...range(5).map((index) => ({ at: `${2 + index}s`, ...job(`short${index}`, 1, 0.5) })),
  ];
  const run = await simulate(scenario({ placement: "eagle" }, [{ count: 100 }], steps), { trace: false });
  for (const index of range(5)) expect(secondsOf(run, `short${index}`)).toBeCloseTo(0.5, 1);
});

test("under Pigeon, a job is split evenly among groups, and a task stays in its group", async () => {
  const steps = [job("block", 2, 60, { constraints: ["group = first"] }), { at: "2s", ...job("x", 6, 5) }];
  const nodes = [{ count: 2, labels: { group: "first" } }, { count: 4 }];
  const run = await simulate(scenario({ placement: "pigeon", groupCores: 2 }, nodes, steps));
  expect(staysOf(run, "x").map(({ started }) => Math.round(started))).toEqual([2, 2, 2, 2, 61, 61]);
});

test.each(["auto", "sparrow"])(
  "under %s, a job with a quality goes to a broker, and gets the best of its sample",
  async (placement) => {
    const fussy = { at: "20s", ...job("fussy", 1, 5, { quality: { rank: "80%", missProbability: "0.1%" } }) };
    const loads = [3, 1, 5, 4].map((count, index) => job(`load${index}`, count, 60, pinned(index + 1)));
    const run = await simulate(
      scenario({ placement, rebalance: false }, [{ count: 4, cpu: 8 }], [...loads, fussy], {
        timing: { heartbeat: "2s" },
      }),
    );
    expect(run.summary.messages.GetCandidateNodesRequest).toBe(1);
    expect(nodesOf(run, "fussy")).toEqual(new Set(["a-node-2"]));
  },
);

test("with a periodic sync, freed room is seen at the next refresh, and nothing is refreshed while idle", async () => {
  const run = await simulate(scenario({ sync: { every: "10s" } }, [{}], [job("x", 2, 3)], { until: "2m" }));
  const refreshes = run.trace.filter(({ type }) => type === "PartitionRefresh").map(({ time }) => time);
  expect(staysOf(run, "x")[1].started).toBeCloseTo(
    refreshes.find((time) => time > 4),
    1,
  );
  expect(refreshes.at(-1)).toBeLessThan(30);
});

test.each([
  [20, 0.025],
  [40, 0.0125],
])("with %d masters and a period of 500 ms, each hears of a partition every %d s", async (globalMasters, seconds) => {
  const { cluster, ...others } = scenario({ sync: {} }, [{ count: 40 }], [job("x", 40, 1)], { until: "2s" });
  const { trace } = await simulate({ cluster: { ...cluster, globalMasters }, ...others });
  const times = trace.filter(({ type, to, time }) => type === "PartitionRefresh" && to === "global-1" && time > 1);
  expect(times[2].time - times[1].time).toBeCloseTo(seconds, 6);
});
