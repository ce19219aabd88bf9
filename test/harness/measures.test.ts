import { expect, test } from "vitest";
import { csvOf } from "../../harness/measure/attempts.ts";
import { bucketMsFor, Gauge } from "../../harness/measure/gauge.ts";
import { percentilesOf } from "../../harness/measure/numbers.ts";
import { simulate } from "../support/simulate.ts";

const cluster = (...nodes) => ({ cells: [{ name: "a", nodes }] });

test("percentiles go by nearest rank", () => {
  expect(percentilesOf([40, 10, 30, 20])).toEqual({ p50: 20, p90: 40, p99: 40 });
  expect(percentilesOf(Array.from({ length: 200 }, (_, index) => index + 1))).toEqual({ p50: 100, p90: 180, p99: 198 });
  expect(percentilesOf([])).toEqual({ p50: null, p90: null, p99: null });
});

test("a gauge keeps its area as its buckets widen, and leaves the warm-up out of its total", () => {
  const gauge = new Gauge(100_000);
  gauge.set(0, 2);
  gauge.set(500_000, 6);
  expect(gauge.total(1_000_000)).toBe(2 * 400_000 + 6 * 500_000);
  expect(bucketMsFor(1_000_000)).toBe(16_000);
  expect(gauge.means(1_000_000)).toEqual([...Array(31).fill(2), 5, ...Array(31).fill(6)]);
});

test.each([
  ["=1+1", "'=1+1"],
  ["+1", "'+1"],
  ["-1", "'-1"],
  ["@SUM(A1)", "'@SUM(A1)"],
  [" =1", "' =1"],
  ["\t1", '"\'\t1"'],
  ['=HYPERLINK("x","y")', '"\'=HYPERLINK(""x"",""y"")"'],
  ["a;=1", '"a;=1"'],
  ["two\nlines", '"two\nlines"'],
  ["plain-name", "plain-name"],
])("the attempts file writes the name %j as text", (job, cell) => {
  const attempt = { job, task: 0, attempt: 1, node: "n", submitted: 0, started: 0.5, outcome: "running" };
  expect([...csvOf([attempt])]).toEqual([
    "job,task,attempt,node,submitted,started,ended,outcome\n",
    `${cell},0,1,n,0,0.5,,running\n`,
  ]);
});

test("the summary of a run that can be worked out on paper", async () => {
  const { summary, attempts } = await simulate({
    until: "400s",
    cluster: cluster({ cpu: 2, memory: "4Gi" }),
    steps: [
      { at: "0s", submit: { name: "short", count: 2, duration: "50s", resources: { cpu: 2, memory: "1Gi" } } },
      { at: "200s", submit: { name: "long", duration: "100s", resources: { cpu: 1, memory: "1Gi" } } },
      { at: "350s", submit: { name: "open", duration: "1h", resources: { cpu: 1.5, memory: "3Gi" } } },
      { at: "350s", submit: { name: "huge", duration: "1s", resources: { cpu: 3 } } },
    ],
  });
  expect(summary.tasks).toEqual({ submitted: 5, succeeded: 3, failed: 0, cancelled: 0, running: 1, pending: 1 });
  expect(summary.simulatedSeconds).toBe(400);
  expect(summary.processorSeconds).toBeCloseTo(200 + 100 + 75, 1);
  const near = (value) => expect.closeTo(value, 1);
  expect(summary.jobCompletionSeconds).toMatchObject({
    short: { jobs: 1, p50: near(100) },
    long: { jobs: 1, p50: near(100) },
  });
  const shares = {
    idle: 3 / 8,
    superTight: 2 / 8,
    proportional: 2 / 8,
    tight: 1 / 8,
    disproportional: 0,
    overloaded: 0,
  };
  for (const [name, share] of Object.entries(shares)) expect(summary.nodeShare[name]).toBeCloseTo(share, 3);
  expect(summary.queues.default.use).toBeCloseTo((100 + 50 + 37.5) / 400, 3);
  expect(summary.allocationMs.p99 / 1000).toBeCloseTo(50, 1);
  const parts = Object.values(summary.allocationPartsMs).reduce((sum, ms) => sum + ms);
  expect(parts).toBeCloseTo(summary.allocationMs.mean, 2);
  expect(summary.allocationPartsMs.communication).toBe(1.5);
  expect(attempts.map(({ job, outcome, ended }) => [job, outcome, ended])).toEqual([
    ["short", "succeeded", near(50)],
    ["short", "succeeded", near(100)],
    ["long", "succeeded", near(300)],
    ["open", "running", undefined],
  ]);
});

test("a stay ends when its machine dies, not when the masters find out", async () => {
  const { attempts } = await simulate({
    cluster: cluster({}),
    steps: [{ submit: { duration: "1m" } }, { at: "10s", kill: "a-node-1", for: "1m" }],
  });
  expect(attempts).toMatchObject([
    { attempt: 1, ended: 10, outcome: "lost" },
    { attempt: 2, outcome: "succeeded" },
  ]);
});

test("the rate of migration traffic leaves out the warm-up", async () => {
  const { summary } = await simulate({
    cluster: cluster({ count: 2, memory: "4G" }),
    policy: { moveCost: "linear" },
    warmUp: "1m",
    until: "3m",
    steps: [
      { submit: { name: "x", duration: "forever", resources: { memory: "900M" } } },
      ...["10s", "70s"].map((at) => ({ at, migrate: { job: "x" } })),
    ],
  });
  const { completed, megabytes, megabytesPerMinute } = summary.migrations;
  expect(completed).toBe(2);
  expect(megabytesPerMinute).toBeCloseTo(megabytes / 2 / 2, 2);
});

test("a move is charged by the cost model, and negotiation shows as processing time", async () => {
  const { summary, attempts } = await simulate({
    cluster: cluster({ count: 2, memory: "4G" }),
    policy: { placement: "negotiate" },
    steps: [
      { submit: { name: "x", duration: "1m", resources: { memory: "900M" } } },
      { at: "10s", migrate: { job: "x" } },
    ],
  });
  expect(summary.migrations).toMatchObject({ completed: 1, forced: 0, refused: 0, resumed: 0, megabytes: 1000 });
  expect(summary.placement.commits).toBe(2);
  expect(summary.allocationPartsMs.processing).toBeGreaterThanOrEqual(2);
  expect(attempts).toMatchObject([{ outcome: "migrated", ended: expect.closeTo(18, 1) }, { outcome: "succeeded" }]);
});

test("a message that is sent again is one message more, but no second commit", async () => {
  const { summary } = await simulate({
    cluster: cluster({ count: 2, cpu: 4 }),
    network: { loss: "5%" },
    steps: [{ submit: { count: 100, duration: "1s" } }],
  });
  expect(summary.messages.TaskMigrationProcessRequest).toBeGreaterThan(summary.placement.commits);
  expect(summary.placement.commits - summary.placement.refusedCommits).toBe(100);
});
