import { describe, expect, test } from "vitest";
import { checkIsCompactable, compact } from "../../harness/sim/compaction.ts";
import { scenarioOf, simulate } from "../support/simulate.ts";

// The larger experiments are shrunk here. docs/design/research/packing-experiments.md has their figures at full size.

const pathOf = (name) => `scenarios/packing/${name}.yaml`;
const play = (name, set = []) => simulate(pathOf(name), { set, trace: false, validate: false });
const summaryOf = async (name, set) => (await play(name, set)).summary;
const nodes = (count) => `cluster.cells.0.nodes.0.count=${count}`;
const cell = (...groups) => ({ cells: [{ name: "a", nodes: groups }] });
const evictionsOf = ({ attempts }, name) =>
  attempts.filter(({ job, outcome }) => job === name && outcome === "preempted");

describe("compaction", () => {
  test("requests need a fifth more nodes than reclamation, under which production is never harmed", async () => {
    const counts = ["steps.0.submit.count=120", "steps.1.submit.count=80", "steps.2.submit.count=80"];
    const set = [
      nodes(14),
      ...counts,
      "expect.1=jobs.production.running == 120",
      "expect.2=jobs.production.starts == 120",
    ];
    const fewest = async (rule, guess) =>
      compact(await scenarioOf(pathOf("reclaim"), [...set, `policy.admission=${rule}`]), guess, () => {});
    const [request, reclaim] = [await fewest("request", 13), await fewest("reclaim", 10)];
    expect(request).toMatchObject({ nodes: 13, broken: [], failed: { nodes: 12 } });
    expect(request.nodes).toBeGreaterThanOrEqual(1.2 * reclaim.nodes);
  });

  const work = (count, steps = []) => ({
    cluster: cell({ count: 9 }),
    steps: [{ submit: { name: "x", count, duration: "1m" } }, ...steps],
    expect: ["jobs.x.completionSeconds < 90s"],
  });

  test.each([undefined, 1, 4, 9, 50])("the answer is the same from the guess %s", async (guess) => {
    const answers = [];
    for (const count of [1, 4, 9, 10])
      answers.push((await compact(await scenarioOf(work(count)), guess, () => {})).nodes);
    expect(answers).toEqual([1, 4, 9, null]);
  });

  test("nodes that steps name stay", async () => {
    const scenario = await scenarioOf(work(2, [{ drain: ["a-node-3", "a-node-8"] }]));
    expect((await compact(scenario, undefined, () => {})).nodes).toBe(4);
  });

  test("a scenario must say when its work fits, and add no nodes", async () => {
    const [silent, growing] = [
      await scenarioOf({ ...work(1), expect: [] }),
      await scenarioOf(work(1, [{ addNode: {} }])),
    ];
    expect(() => checkIsCompactable(silent)).toThrow(/expect: is needed/);
    expect(() => checkIsCompactable(growing)).toThrow(/addNode cannot go with compact/);
  });
});

test("flex uses half as much again as requests allow, and leaves tasks short less often than oversubscribing", async () => {
  const set = [nodes(2), "until=16m", "warmUp=6m", "workload.0.every={exponential: 5s}", "expect="];
  const under = (rule, more = []) => summaryOf("flex", [...set, `policy.admission=${rule}`, ...more]);
  expect((await under("flex")).utilisation.cpu).toBeGreaterThan(1.5 * (await under("request")).utilisation.cpu);
  const hungry = ["workload.0.use.cpu={uniform: [30%, 105%]}"];
  const [flex, blind] = [await under("flex", hungry), await under("oversubscribe", hungry)];
  expect(flex.packing.shortOfQuality).toBeLessThan(blind.packing.shortOfQuality / 3);
});

test.each([
  [[1, 1, 2], 3],
  [[2, 1, 1], 2],
  [[3, 3, 2, 2, 2], 7],
])("under flex, tasks of %j cores load the fuller of two nodes with %d", async (sizes, peak) => {
  const { attempts } = await simulate({
    cluster: cell({ count: 2, cpu: 16 }),
    policy: { admission: "flex", rebalance: false },
    steps: sizes.map((cpu, index) => ({
      at: 1 + index,
      submit: { name: `j${index}`, duration: "1m", resources: { cpu } },
    })),
  });
  const loadOf = (name) => attempts.reduce((sum, { node }, index) => sum + (node === name ? sizes[index] : 0), 0);
  expect(Math.max(loadOf("a-node-1"), loadOf("a-node-2"))).toBe(peak);
});

describe("opportunistic jobs", () => {
  test("end the work a fifth sooner in idle room, within the share that may be lent, and nothing is evicted or moved", async () => {
    const set = [nodes(2), "steps.0.submit.count=200", "steps.1.submit.count=80", "expect="];
    const { summary, attempts } = await play("idle-room", set);
    const plain = await summaryOf("idle-room", [...set, "steps.1.submit.opportunistic=false"]);
    expect(summary.simulatedSeconds).toBeLessThan(0.8 * plain.simulatedSeconds);
    expect(summary.utilisation.cpu).toBeGreaterThan(1.25 * plain.utilisation.cpu);
    expect(attempts.filter(({ outcome }) => outcome !== "succeeded")).toEqual([]);
    const extras = attempts.filter(({ job, started }) => job === "extra" && started < 299);
    const beside = ({ node, started }) =>
      extras.filter((other) => other.node === node && other.started <= started && started < other.ended);
    expect(Math.max(...extras.map((extra) => beside(extra).length))).toBe(4);
  });

  test.each([
    [0.3, 5, 0.03],
    [0.5, 5, 0.05],
    [1, 4, 0.125],
  ])(
    "have room to fill: a sync every %d s hides, beside tasks of %d s, %d of what they hold",
    async (every, mean, share) => {
      const work = ["workload.0.count=1500", `workload.0.duration.exponential=${mean}s`, "workload.1.count=1"];
      const { cpu } = (
        await summaryOf("shadow", [nodes(50), "until=100s", `policy.sync.every=${every}s`, ...work, "expect="])
      ).utilisation;
      expect((1 - cpu) / cpu / share).toSatisfy((ratio) => Math.abs(ratio - 1) < 0.15);
    },
  );

  test("fill what a slow sync hides, and do not slow regular work", async () => {
    const set = [nodes(20), "until=40s", "workload.0.count=400", "expect="];
    const run = await play("shadow", set);
    const plain = await summaryOf("shadow", [...set, "workload.1.count=1"]);
    const isUseful = ({ job, outcome, started }) =>
      job.startsWith("workload-1") && outcome === "succeeded" && started >= 10;
    expect(plain.utilisation.cpu).toBeCloseTo(0.8848, 1);
    expect((0.1 * run.attempts.filter(isUseful).length) / (20 * 30)).toBeGreaterThan(0.07);
    expect(run.summary.queues.regular.use).toBeGreaterThan(0.98 * plain.queues.regular.use);
    expect(evictionsOf(run, "workload-0-1")).toEqual([]);
  });

  test("give way within seconds when regular work gets busy, and come back when it rests", async () => {
    const run = await simulate({
      cluster: cell({ cpu: 4 }),
      steps: [
        { submit: { name: "web", duration: "10m", resources: { cpu: 4 }, use: { cpu: 0.1 } } },
        { at: "5s", submit: { name: "extra", duration: "2m", opportunistic: true } },
        { at: "1m", use: { job: "web", cpu: 4 } },
        { at: "3m", use: { job: "web", cpu: 0.1 } },
      ],
      expect: ["tasks.succeeded == 2", "jobs.web.starts == 1"],
    });
    expect(run.attempts.filter(({ job }) => job === "extra")).toMatchObject([
      { started: expect.closeTo(5, 0), ended: expect.closeTo(61, 0), outcome: "preempted" },
      { started: expect.closeTo(181, 0), outcome: "succeeded" },
    ]);
  });
});

describe("sizing", () => {
  test("leaves at most 31% of memory slack where the written request leaves over 46%, with no overrun", async () => {
    const set = ["until=3d", "workload.0.count=2", "expect.2=tasks.running == 2"];
    expect((await summaryOf("auto-size", set)).packing.slack.memory).toBeLessThanOrEqual(0.31);
    const written = await summaryOf("auto-size", [...set, "workload.0.autoSize=", "expect="]);
    expect(written.packing.slack.memory).toBeGreaterThanOrEqual(0.46);
  });

  const service = { name: "x", type: "service", duration: "forever", resources: "auto" };
  const resizesIn = ({ trace }) => trace.filter(({ type }) => type === "ResizeRequest").length;

  test("an array of short tasks learns from its first ones", async () => {
    const job = { name: "x", count: 40, duration: "10s", resources: "auto", use: { cpu: 0.1, memory: "10Mi" } };
    const { summary } = await simulate({ cluster: cell({ cpu: 2, memory: "1Gi" }), steps: [{ submit: job }] });
    expect(summary.jobs.x.completionSeconds).toBeLessThan(60);
  });

  test("a request never outgrows the nodes that the job may run on", async () => {
    const { summary } = await simulate({
      until: "1h",
      warmUp: "59m",
      cluster: cell({ cpu: 4, labels: { size: "small" } }, { cpu: 12 }),
      steps: [{ submit: { ...service, constraints: ["size = small"], use: { cpu: 4 } } }],
    });
    expect(summary.jobs.x).toMatchObject({ running: 1, starts: 1 });
    expect(summary.packing.allocated.cpu).toBe(4 / 16);
  });

  test("a new master does not undo what its predecessor had learnt", async () => {
    const run = await simulate({
      until: "48m",
      warmUp: "20m",
      timing: { heartbeat: "10s" },
      cluster: cell({ cpu: 4, memory: "8Gi" }),
      steps: [
        { submit: { ...service, use: { cpu: 1, memory: "4Gi" } } },
        { at: "30m", use: { job: "x", cpu: 1, memory: "1Gi" } },
        { at: "36m", restart: "global-1" },
      ],
    });
    expect(run.summary.packing.allocated.memory).toBeGreaterThan(0.5);
    expect(resizesIn(run)).toBe(1);
  });
});

describe("elastic memory", () => {
  test("ends the job in 150 s and not 400 s, unless the slowdown is so high that waiting is quicker", async () => {
    const secondsWith = async (set) =>
      (await summaryOf("elastic", ["expect.0=tasks.succeeded == 5", ...set])).jobs.sort.completionSeconds;
    expect(await secondsWith([])).toBeCloseTo(151, 0);
    expect(await secondsWith(["steps.1.submit.elastic="])).toBeCloseTo(400, 0);
    expect(await secondsWith(["steps.1.submit.elastic.slowdown=5"])).toBeCloseTo(400, 0);
  });

  test.each([
    [3.7, 0.74],
    [6.8, 0.68],
    [5.4, 0.54],
  ])("has room to use: full grants of %d GB fill a node of 10 GB only to %d", async (gigabytes, share) => {
    const job = { count: 3, duration: "1h", resources: { memory: `${gigabytes}GB` } };
    const { summary } = await simulate({
      until: "1m",
      cluster: cell({ cpu: 16, memory: "10GB" }),
      steps: [{ submit: job }],
    });
    expect(summary.packing.allocated.memory).toBeCloseTo(share, 2);
  });

  test("waits for room that is about to be freed", async () => {
    const other = ["duration=20s", "estimate=20s", "resources.memory=9GB"].map((text) => `steps.0.submit.${text}`);
    const { jobs } = await summaryOf("elastic", [...other, "steps.1.submit.count=3"]);
    expect(jobs.sort.completionSeconds).toBeCloseTo(119, 0);
  });
});

test("phases keep the core busy: 40 tasks take 804 s and not 1,600 s, and the first end at 40, 44, 80 and 84 s", async () => {
  const { summary, attempts } = await play("phases");
  expect(summary.jobs.queries.completionSeconds).toBeCloseTo(804, 0);
  const ends = attempts.map(({ ended }) => Math.round(ended)).sort((left, right) => left - right);
  expect(ends.slice(0, 4)).toEqual([40, 44, 80, 84]);
  const whole = await summaryOf("phases", ["steps.0.submit.resources.network=1", "expect="]);
  expect([whole.jobs.queries.completionSeconds, whole.utilisation.cpu]).toEqual([
    expect.closeTo(1600, 0),
    expect.closeTo(0.5, 2),
  ]);
});

describe("packing: tight", () => {
  test("empties nodes that spreading leaves lightly loaded", async () => {
    expect((await summaryOf("consolidate")).nodeShare.idle).toBe(0.75);
    expect((await summaryOf("consolidate", ["policy.packing=spread", "expect="])).nodeShare.idle).toBe(0);
  });

  test("allocates more of the GPUs than spreading", async () => {
    const allocatedBy = async (packing) => {
      const resources = { cpu: { oneOf: [2, 4, 12] }, gpu: { oneOf: [0, 0.3, 0.5, 0.8, 1, 4] } };
      const scenario = {
        until: "11s",
        warmUp: "10s",
        cluster: cell({ count: 10, cpu: 64, gpu: 8 }, { count: 10, cpu: 32, gpu: 2 }),
        policy: { packing, placement: "match" },
        workload: { format: "generate", jobs: 130, every: "50ms", duration: "forever", resources },
      };
      return (await simulate(scenario, { trace: false })).summary.packing.allocated.gpu;
    };
    expect(await allocatedBy("tight")).toBeGreaterThan((await allocatedBy("spread")) + 0.03);
  });
});

test("the summary gives what was requested, what was left unused, and each overrun once", async () => {
  const { summary } = await simulate({
    until: "100s",
    cluster: cell({ cpu: 4, memory: "8Gi", gpu: 2 }),
    steps: [
      {
        submit: {
          name: "x",
          duration: "1h",
          resources: { cpu: 2, memory: "2Gi", gpu: 0.5 },
          use: { cpu: 1, memory: "1Gi" },
        },
      },
      { at: "50s", use: { job: "x", cpu: 1, memory: "3Gi" } },
      { at: "60s", use: { job: "x", cpu: 1, memory: "4Gi" } },
    ],
  });
  const near = (share) => expect.closeTo(share, 3);
  expect(summary.packing).toEqual({
    allocated: { cpu: near(0.5), memory: near(0.25), gpu: near(0.25) },
    slack: { cpu: near(0.5), memory: near(0.25) },
    overruns: 1,
    shortOfQuality: 0,
  });
});
