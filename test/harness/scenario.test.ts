import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { Simulation } from "../../harness/sim/simulation.ts";
import { InputError } from "../../protocol/errors.ts";
import { scenarioOf, simulate } from "../support/simulate.ts";

const CLUSTER = "cluster: { cells: [{ name: a, nodes: [{ count: 2, cpu: 2 }] }] }\n";
const JOB = "{ submit: { name: x, count: 2, duration: 10s } }";
const withSteps = (...steps) => `${CLUSTER}steps:\n${steps.map((step) => `  - ${step}\n`).join("")}`;
const prepare = async (source) => new Simulation(await scenarioOf(source));

test("a split cell deals its nodes in turn, and each part has its own master", async () => {
  const { topology } = await scenarioOf({
    cluster: { cells: { name: "a", split: 2, nodes: [{ count: 3 }, { count: 2, cpu: 8 }] } },
  });
  expect(topology.nodes.map(({ name, capacity }) => `${name} ${capacity.cpuMillis}`)).toEqual([
    "a1-node-1 1000",
    "a2-node-1 1000",
    "a1-node-2 1000",
    "a2-node-2 8000",
    "a1-node-3 8000",
  ]);
  expect(topology.members.get("a2-master-1")).toMatchObject({ cell: "a2" });
});

describe("a wrong scenario is refused before anything runs, by line and cause", () => {
  test.each([
    ["seed: 1\n", /cluster: is required/],
    [withSteps("{ at: 1s, kill: a-node-3 }"), /:3:\d+: steps\[0\].kill: unknown agent "a-node-3"; did you mean/],
    [withSteps("{ at: 1s, kill: a-node-3 }", "{ at: 2s, addNode: {} }"), /unknown agent "a-node-3"/],
    [withSteps("{ partition: { agents: [nobody], blocked: in } }"), /unknown agent "nobody"/],
    [withSteps("{ drain: a-broker-1 }"), /a-broker-1 is a broker, not a node/],
    [withSteps("{ at: 1s, kil: a-node-1 }"), /steps\[0\].kil: unknown step; did you mean "kill"/],
    [withSteps("{ at: 1s }"), /does nothing/],
    [withSteps("{ kill: a-node-1, heal: true }"), /cannot share a step with kill/],
    [withSteps("{ pause: a-node-1 }"), /steps\[0\].for: is required/],
    [withSteps("{ heal: true, for: 1s }"), /steps\[0\].for: unknown key/],
    [withSteps("{ at: soon, heal: true }"), /"soon" is not a duration/],
    [withSteps("{ cancel: x }", JOB), /steps\[0\].cancel: at 0ms: unknown job "x"/],
    [withSteps(JOB, "{ use: { job: x, task: 2, cpu: 1 } }"), /job x has no task 2/],
    [withSteps("{ submit: { duration: 1s, after: y } }"), /unknown job "y"/],
    [withSteps("{ submit: { duration: 1s, queue: lab } }"), /unknown queue "lab"/],
    [withSteps("{ submit: { command: ls } }"), /command: cannot run in virtual time/],
    [withSteps("{ addNode: { cell: zz } }"), /unknown cell "zz"/],
    [`${CLUSTER}workload: { format: generate, jobs: 1, every: 1s, duration: 1s, queues: lab }`, /unknown queue "lab"/],
    ["cluster: { cells: [{ name: a }, { name: a }] }", /two cells named "a"/],
    ["cluster: { cells: [{ name: a, copies: 2, split: 2 }] }", /split: cannot go with copies/],
    [`${CLUSTER}compare: { vary: policy.order }`, /:2:\d+: compare.vary.* is not of the form PATH=VALUE,VALUE/],
    [`${CLUSTER}compare: { vary: { a: , b: seed=2 } }`, /needs two choices or more/],
    ["cluster: { cells: [{ name: a, nodes: [{ cpu: 0 }] }] }", /cpu: must be more than 0/],
    ["cluster: { cells: [{ name: a, nodes: [{ count: 1000000 }] }] }", /over 1,000,000 agents/],
    [`${CLUSTER}until: 1m\nwarmUp: 1m`, /warmUp: must be shorter than until/],
    [
      `${CLUSTER}expect: [tasks.succeded == 1]`,
      /:2:\d+: expect\[0\]: tasks has no "succeded"; did you mean "succeeded"/,
    ],
    [`${CLUSTER}expect: [tasks == 1]`, /tasks is not one figure/],
    [`${CLUSTER}expect: [tasks.failed]`, /is not a comparison/],
    [`${CLUSTER}expect: [tasks.failed < 3s]`, /"3s" is not a number/],
    [`${CLUSTER}expect: [jobs.x.failed == 0]`, /jobs has no "x"/],
    [`${CLUSTER}expect: [tasks.constructor.length == 1]`, /tasks has no "constructor"/],
  ])("%j", async (text, message) => {
    await expect(prepare(text)).rejects.toThrow(message);
    await expect(prepare(text)).rejects.toBeInstanceOf(InputError);
  });

  test("whatever stands in any place of it", async () => {
    const valid = () => ({
      until: "1m",
      cluster: { globalMasters: 1, cells: [{ name: "a", copies: 1, nodes: [{ count: 1, labels: { k: "v" } }] }] },
      network: { loss: "1%" },
      steps: [
        { at: "0s", submit: { name: "x", duration: "1s" } },
        { partition: { agents: ["a1-node-1"], blocked: "in" }, for: "1s" },
        { clock: { agent: "global-1", jump: "-1s" } },
        { use: { job: "x", task: 0, cpu: 1 } },
        { change: { node: "a1-node-1", cpu: 2 } },
      ],
      expect: ["tasks.failed == 0"],
    });
    const placesIn = (parent) =>
      Object.entries(parent).flatMap(([key, value]) => [
        [parent, key],
        ...(typeof value === "object" ? placesIn(value) : []),
      ]);
    await prepare(valid());
    const junk = fc.oneof(fc.jsonValue({ maxDepth: 2 }), fc.string());
    const property = fc.asyncProperty(fc.nat(placesIn(valid()).length - 1), junk, async (place, value) => {
      const scenario = valid();
      const [parent, key] = placesIn(scenario)[place];
      parent[key] = value;
      await prepare(scenario).catch((error) => expect(error).toBeInstanceOf(InputError));
    });
    await fc.assert(property, { seed: 1, numRuns: 400 });
  });
});

test("expectations compare figures with numbers, percentages, durations and each other", async () => {
  const expectations = {
    "tasks.succeeded == tasks.submitted": true,
    "tasks.succeeded = 1,000": false,
    "utilisation.cpu > 49%": true,
    'jobs."x".completionSeconds < 11s': true,
    "allocationMs.p99 >= 1s": false,
    "messages.PreemptionRequest == 0": true,
    "violations != 0": false,
    "jobCompletionSeconds.long.p50 >= 0": false,
  };
  const text = `${withSteps(JOB)}expect: ${JSON.stringify(Object.keys(expectations))}`;
  const { summary } = await simulate(text, { mayFail: true });
  expect(Object.fromEntries(summary.expectations.map((each) => [each.expect, each.passed]))).toEqual(expectations);
});

describe("steps", () => {
  test("a new node, new labels and more capacity each let a waiting task start", async () => {
    const { attempts } = await simulate(
      withSteps(
        "{ submit: { name: gpu, duration: 1s, resources: { gpu: 1 } } }",
        "{ submit: { name: ssd, duration: 1s, constraints: [disk = ssd] } }",
        "{ submit: { name: big, duration: 1s, resources: { cpu: 8 } } }",
        "{ at: 10s, addNode: { gpu: 1 } }",
        "{ at: 20s, change: { node: a-node-2, labels: { disk: ssd } } }",
        "{ at: 30s, change: { node: a-node-1, cpu: 8 } }",
      ),
    );
    expect(attempts.map(({ job, node, started }) => [job, node, Math.floor(started)])).toEqual([
      ["gpu", "a-node-3", 10],
      ["ssd", "a-node-2", 20],
      ["big", "a-node-1", 30],
    ]);
  });

  test("a slow node stretches its tasks until it is well again", async () => {
    const { attempts } = await simulate(
      withSteps(JOB, "{ at: 2s, degrade: { node: [a-node-1, a-node-2], slowdown: 4 }, for: 8s }"),
    );
    expect(attempts.map(({ ended }) => Math.round(ended))).toEqual([16, 16]);
  });

  test.each(["outage: ledger", "outage: disk", "pause: global-1", "shutdown: a-master-1"])(
    "%s holds up a job until it is over",
    async (fault) => {
      const { attempts } = await simulate(
        withSteps(`{ at: 1s, ${fault}, for: 30s }`, "{ at: 2s, submit: { duration: 1s } }"),
      );
      expect(attempts).toMatchObject([{ submitted: 2, outcome: "succeeded" }]);
      expect(attempts[0].started).toBeGreaterThanOrEqual(31);
    },
  );

  test("a step may name a job of a workload, and a job may wait for another", async () => {
    const workload = "workload: { format: generate, name: g, jobs: 2, every: 1s, duration: 20s }\n";
    const { attempts } = await simulate(
      workload + withSteps("{ at: 5s, cancel: g-1 }", "{ at: 5s, submit: { name: next, duration: 1s, after: g-2 } }"),
    );
    expect(attempts.map(({ job, outcome, ended }) => [job, outcome, Math.round(ended)])).toEqual([
      ["g-1", "cancelled", 5],
      ["g-2", "succeeded", 21],
      ["next", "succeeded", 22],
    ]);
  });
});

describe("a run without until", () => {
  test("ends with its last batch task, beside a task that can never start", async () => {
    const { summary } = await simulate(withSteps(JOB, "{ submit: { duration: 1s, resources: { cpu: 64 } } }"));
    expect(summary.tasks).toMatchObject({ succeeded: 2, pending: 1 });
    expect(summary.simulatedSeconds).toBeLessThan(13);
  });

  test("gives services a minute", async () => {
    const { summary } = await simulate(withSteps("{ submit: { type: service, duration: forever } }"));
    expect(summary.tasks.running).toBe(1);
    expect(summary.simulatedSeconds).toBeGreaterThanOrEqual(60);
    expect(summary.simulatedSeconds).toBeLessThan(70);
  });

  test.each([
    ["services fill the cluster", "{ submit: { type: service, count: 4, duration: forever } }"],
    ["the only global master stays dead", "{ kill: global-1 }"],
    ["a partition is never healed", "{ partition: [a-node-1, a-node-2] }"],
  ])("gives up, with a note and no violation, when %s", async (_, step) => {
    const { summary } = await simulate(withSteps(step, "{ at: 1s, submit: { duration: 1s } }"), { trace: false });
    expect(summary.tasks.pending).toBe(1);
    expect(summary.notes).toEqual([expect.stringMatching(/no progress/)]);
  });
});

test("heartbeats are five minutes apart only where nothing can fail", async () => {
  const heartbeatMs = async (more) => {
    const { trace } = await simulate(`${withSteps(JOB)}${more}`);
    return trace.find(({ type }) => type === "JoinResponse").body.heartbeatMs;
  };
  expect(await heartbeatMs("")).toBe(300_000);
  expect(await heartbeatMs("timing: { heartbeat: 7s }")).toBe(7_000);
  expect(await heartbeatMs("network: { loss: 1% }")).toBe(2_000);
  expect(await heartbeatMs("  - { at: 1s, crash: a-broker-1 }")).toBe(2_000);
});
