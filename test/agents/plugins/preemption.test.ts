import { describe, expect, test } from "vitest";
import { simulate } from "../../support/simulate.ts";
import { journey, messagesIn, play, Rig, SERVICE, submit } from "../support.ts";

const low = (name, cpu, others, at = 0) =>
  submit(at, name, { priority: "best-effort", resources: { cpu }, duration: "1h", ...others });
const urgent = (at, cpu, others) =>
  submit(at, "urgent", { priority: "production", resources: { cpu }, duration: "30s", ...others });
const victimsOf = ({ attempts }) => attempts.filter(({ outcome }) => outcome === "preempted").map(({ job }) => job);
const yieldsOf = ({ trace }) => messagesIn(trace, "YieldRequest");

test("production takes best-effort work before batch, and nothing for a task that could not fit", async () => {
  const run = await simulate("scenarios/capacity/priorities.yaml");
  expect(victimsOf(run).sort()).toEqual(["idle-time", "reports"]);
  expect(run.attempts.filter(({ ended }) => ended < 60)).toEqual([]);
  expect(run.attempts.find(({ job }) => job === "search").started).toBeLessThan(60.1);
  expect(run.summary.overTime.utilisation.cpu.at(-1)).toBe(7 / 8);
});

describe("the victim", () => {
  const holding = (name, gpu, grace) => low(name, 4 * gpu, { resources: { cpu: 4 * gpu, gpu }, grace });
  const tenants = [holding("A", 1, "10m"), holding("B", 2, "2m"), holding("C", 4, "1m")];
  const trial = (at) => urgent(at, 8, { resources: { cpu: 8, gpu: 2 } });
  const nodes = [{ cpu: 32, gpu: 8 }];

  test.each([
    [0, "A"],
    [4, "B"],
    [8, "C"],
  ])("with graceWeight %i is %s", async (graceWeight, victim) => {
    expect(victimsOf(await play({ nodes, policy: { graceWeight }, steps: [...tenants, trial(10)] }))).toEqual([victim]);
  });

  test("is the next best once one has reached maxPreemptions, and with none left the job waits", async () => {
    const steps = [...tenants, ...[100, 200, 300, 400].map(trial)];
    const run = await play({ nodes, policy: { maxPreemptions: 1 }, steps, until: 500 });
    expect(
      run.attempts
        .filter(({ outcome }) => outcome === "preempted")
        .sort((a, b) => a.ended - b.ended)
        .map(({ job }) => job),
    ).toEqual(["B", "C", "A"]);
    expect(run.jobs.urgent.pending).toBe(1);
  });

  test("is never production, even in a queue that is over its share", async () => {
    const steps = [low("first", 2, { priority: "production" }), urgent(10, 1, { queue: "web" })];
    const run = await play({ nodes: [{ cpu: 2 }], queues: [{ name: "web", share: "100%" }], steps, until: "5m" });
    expect(run.jobs.urgent.pending).toBe(1);
  });

  test("moves if it can and there is room", async () => {
    const nodes = [{ cpu: 4 }, { cpu: 2 }];
    const steps = [low("movable", 2, { prefer: "node = a-node-1" }), urgent(10, 4)];
    const run = await play({ nodes, steps });
    expect(journey(run.stays("movable"))).toEqual(["a-node-1 migrated", "a-node-2 succeeded"]);
    expect(run.jobs.urgent.completionSeconds).toBeLessThan(35);
  });

  test("is stopped if its move would take longer than its grace", async () => {
    const nodes = [
      { cpu: 4, memory: "16Gi" },
      { cpu: 2, memory: "16Gi" },
    ];
    const steps = [low("large", 2, { prefer: "node = a-node-1", resources: { cpu: 2, memory: "8Gi" } }), urgent(10, 4)];
    const run = await play({ nodes, steps });
    expect(journey(run.stays("large"))).toEqual(["a-node-1 preempted", "a-node-2 succeeded"]);
    expect(run.jobs.urgent.completionSeconds).toBeLessThan(35);
  });
});

describe("giving way", () => {
  // A second to decide and three to resume are all that is added to the ideal times.
  test.each([
    ["priority=batch", 330, 600, 1],
    ["preemption=kill", 31, 931, 2],
    ["preemption=suspend", 31, 633, 1],
    ["preemption=shrink", 31, 616.5, 1],
  ])("with %s the jobs take %d s and %d s", async (change, shortSeconds, longSeconds, starts) => {
    const set = [`steps.0.submit.${change}`, "expect="];
    const { long, short } = (await simulate("scenarios/capacity/giving-way.yaml", { set })).summary.jobs;
    expect(short.completionSeconds).toBeCloseTo(shortSeconds, 1);
    expect(long).toMatchObject({ completionSeconds: expect.closeTo(longSeconds, 1), starts });
  });

  test.each([
    ["shrink", 4],
    ["suspend", 1],
  ])("%s takes 8 cores from %i of four 8-core tasks", async (preemption, count) => {
    const steps = [low("long", 8, { count: 4, preemption }), urgent(10, 8)];
    const run = await play({ nodes: [{ cpu: 32 }], steps }, { trace: true });
    expect(yieldsOf(run)).toHaveLength(count);
    expect(run.jobs.long.completionSeconds).toBeCloseTo(3600 + 33 / count, 1);
  });

  test("suspension frees no memory, so it is not tried for that", async () => {
    const resources = { cpu: 2, memory: "3Gi" };
    const steps = [low("long", 2, { resources, preemption: "suspend" }), urgent(10, 2, { resources })];
    const run = await play({ nodes: [{ cpu: 2, memory: "4Gi" }], steps, until: "5m" }, { trace: true });
    expect(yieldsOf(run)).toEqual([]);
  });

  test("time in suspension counts neither towards a timeout nor as work done before a move", async () => {
    const steps = [
      low("long", 2, { preemption: "suspend", duration: "100s", timeout: "110s" }),
      urgent(10, 2, { duration: "200s" }),
      { at: 230, addNode: { cpu: 2 } },
      { at: 240, migrate: { job: "long" } },
    ];
    const { jobs } = await play({ nodes: [{ cpu: 2 }], steps });
    expect(jobs.long).toMatchObject({ succeeded: 1, moves: 1, completionSeconds: expect.closeTo(303, -0.5) });
  });

  test("a suspended task gets its room back before its equals, whoever else they could preempt", async () => {
    const steps = [
      submit(0, "long", { preemption: "suspend", resources: { cpu: 2 }, duration: "100s", migration: "never" }),
      low("elsewhere", 1, { constraints: "node = a-node-2" }),
      urgent(10, 2),
      submit(20, "equals", { count: 20, resources: { cpu: 2 }, duration: "1m" }),
    ];
    const { jobs } = await play({ nodes: [{ cpu: 2 }, { cpu: 1 }], steps });
    expect(jobs.long.completionSeconds).toBeLessThan(140);
  });

  test("room held for a job that needs a suspended task's memory does not keep that task suspended", async () => {
    const resources = { cpu: 2, memory: "3Gi" };
    const steps = [
      submit(0, "long", { preemption: "suspend", resources, duration: "100s" }),
      submit(5, "next", { resources, duration: "10s" }),
      urgent(10, 2, { duration: "5m" }),
    ];
    expect((await play({ nodes: [{ cpu: 2, memory: "4Gi" }], steps })).tasks.succeeded).toBe(3);
  });

  test("a suspended task that its node can no longer hold is resumed, so that it can move", async () => {
    const steps = [
      low("long", 2, { preemption: "suspend", duration: "100s" }),
      urgent(10, 1),
      { at: 20, change: { node: "a-node-1", cpu: 1 } },
      { at: 20, addNode: { cpu: 2 } },
    ];
    const run = await play({ nodes: [{ cpu: 2 }], steps });
    expect(journey(run.stays("long"))).toEqual(["a-node-1 migrated", "a-node-2 succeeded"]);
  });

  test("a task stays suspended, and then resumes, across the restart of every agent", async () => {
    const restart = { at: 20, restart: ["a-node-1", "a-master-1", "global-1"] };
    const steps = [
      low("long", 2, { preemption: "suspend", duration: "100s" }),
      urgent(10, 2, { duration: "60s" }),
      restart,
    ];
    const { jobs } = await play({ nodes: [{ cpu: 2 }], steps });
    expect(jobs.long).toMatchObject({ starts: 1, completionSeconds: expect.closeTo(163, -0.5) });
  });
});

describe("timeshare", () => {
  const policy = { admission: "timeshare" };
  const short = submit(300, "short", { resources: { cpu: 2 }, duration: "30s" });

  test("a new task runs at once in place of one that has run for long", async () => {
    const steps = [submit(0, "long", { resources: { cpu: 2 }, count: 2, duration: "1h" }), short];
    const { jobs } = await play({ nodes: [{ cpu: 4 }], policy, steps });
    expect(jobs.short.completionSeconds).toBeCloseTo(30, 1);
    expect(jobs.long.starts).toBe(2);
    expect(jobs.long.completionSeconds).toBeLessThanOrEqual(3631);
  });

  test.each([SERVICE, { priority: "production" }, { preemptible: false }])(
    "a task with %j takes no turns",
    async (job) => {
      const steps = [submit(0, "long", { resources: { cpu: 2 }, count: 2, duration: "1h", ...job }), short];
      const { jobs } = await play({ nodes: [{ cpu: 4 }], policy, steps, until: "10m" });
      expect(jobs.short.succeeded).toBe(0);
    },
  );

  test("a task that has become larger than its node still gets its turns", async () => {
    const pinned = { resources: { cpu: 2 }, count: 3, duration: "5m", migration: "never", onDisconnect: "wait" };
    const steps = [submit(0, "long", pinned), { at: 20, change: { node: "a-node-1", cpu: 1.5 } }];
    expect((await play({ nodes: [{ cpu: 4 }], policy, steps })).tasks.succeeded).toBe(3);
  });

  test("short jobs of unknown length end sooner than on nodes that only take what fits", async () => {
    const p90Of = async (...others) => {
      const set = [
        "workload.0.jobs=80",
        "cluster.cells.0.nodes.0.count=2",
        "workload.0.every.exponential=20s",
        ...others,
      ];
      const { summary } = await simulate("scenarios/capacity/no-estimates.yaml", {
        set,
        trace: false,
        validate: false,
      });
      return summary.jobCompletionSeconds.short.p90;
    };
    expect(await p90Of()).toBeLessThan(await p90Of("policy.admission=request"));
  });
});

test("trial runs start at once among training jobs, none of which is a victim twice", async () => {
  const set = ["workload.0.jobs=30", "workload.1.jobs=70"];
  const run = await simulate("scenarios/capacity/victims.yaml", { set, trace: false, validate: false });
  const victims = victimsOf(run);
  expect(victims.length).toBeGreaterThan(0);
  expect(new Set(victims).size).toBe(victims.length);
  const waits = run.attempts.filter(({ job }) => job.startsWith("trial")).map((stay) => stay.started - stay.submitted);
  expect(Math.max(...waits)).toBeLessThan(3);
});

test("a job's notes say what it has lost to preemption", () => {
  const rig = new Rig();
  rig.addNode("node", { cores: 3 });
  const victim = { priority: "best-effort", duration: "1h" };
  rig.submit("killed", victim);
  rig.submit("paused", { ...victim, preemption: "suspend" });
  rig.submit("slowed", { ...victim, preemption: "shrink" });
  rig.pass(10);
  rig.submit("urgent", { duration: "1h", resources: { cpu: 2.5 } });
  rig.pass(10);
  expect(["killed", "paused", "slowed", "urgent"].map((job) => rig.status(job).notes)).toEqual([
    ["its tasks were stopped by preemption once"],
    ["1 task is suspended while other work runs"],
    ["1 task is shrunk while other work runs"],
    [],
  ]);
});

describe("a task that asks for all of a node", () => {
  const whole = (at, name, duration, others) =>
    submit(at, name, { duration, resources: { cpu: 2, memory: "400Mi" }, ...others });
  const nodes = [{ cpu: 2, memory: "1Gi" }];

  test.each([
    ["timeshare", "match"],
    ["timeshare", "negotiate"],
    ["timeshare", "sparrow"],
    ["timeshare", "pigeon"],
    ["oversubscribe", "match"],
  ])("starts beside another such task under %s, by %s", async (admission, placement) => {
    const steps = [whole(0, "long", "4m"), whole(20, "short", "2s")];
    const { jobs } = await play({ nodes, policy: { admission, placement }, steps });
    expect(jobs.short.completionSeconds).toBeLessThan(6);
  });

  test("waits once the node has twice its CPU, and starts as soon as one task has ended", async () => {
    const steps = [
      whole(0, "long", "4m"),
      whole(20, "second", "10s"),
      whole(21, "third", "1s", { resources: { cpu: 2 } }),
    ];
    const { stays } = await play({ nodes, policy: { admission: "timeshare" }, steps });
    expect(stays("third")[0].started - stays("second")[0].ended).toBeCloseTo(0, 1);
  });
});
