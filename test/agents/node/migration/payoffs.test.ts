import { describe, expect, test } from "vitest";
import { journey, messagesIn, play, SERVICE, submit } from "../../support.ts";

const NODE = { cpu: 4, memory: "8Gi" };
const commitsIn = (trace) => messagesIn(trace, "TaskMigrationProcessRequest").filter(({ body }) => body.use);

describe("a new, empty node", () => {
  const joined = (job, steps = [], nodes = [{ cpu: 8 }]) =>
    play(
      {
        nodes,
        until: "1h",
        steps: [submit(0, "x", { count: 8 * nodes.length, ...job }), { at: "2m", addNode: { cpu: 8 } }, ...steps],
      },
      { trace: true },
    );
  const arrivalsIn = ({ attempts }) => attempts.filter(({ started }) => started > 120);

  test("relieves a crowded one of tasks with no estimate once they are old enough, and says why", async () => {
    const run = await joined({ duration: "5h" });
    expect(arrivalsIn(run).length).toBeGreaterThanOrEqual(2);
    expect(arrivalsIn(run)[0].started / 60).toBeGreaterThan(15);
    expect(arrivalsIn(run)[0].started / 60).toBeLessThan(25);
    expect(commitsIn(run.trace)[0].body.reason).toMatch(
      /^to even out load, expected to gain \d+ core-seconds and to cost \d+$/,
    );
  });

  test("takes tasks with a long estimate within minutes, and none that is about to end", async () => {
    expect(arrivalsIn(await joined({ duration: "5h", estimate: "5h" }))[0].started).toBeLessThan(240);
    expect(arrivalsIn(await joined({ duration: "15m", estimate: "15m" }))).toEqual([]);
  });

  test("is not overrun by many nodes at once", async () => {
    const steps = [{ at: "2m", addNode: { count: 1, cpu: 8 } }];
    const run = await joined(
      { ...SERVICE, count: 16, resources: { cpu: 4, memory: 0 } },
      steps,
      Array(8).fill({ cpu: 8 }),
    );
    expect(
      arrivalsIn(run)
        .map(({ node }) => node)
        .sort(),
    ).toEqual(["a-node-10", "a-node-9"]);
  });
});

describe("an overloaded node", () => {
  /** A move of one of its tasks takes 10 s. */
  const overloaded = (steps, job = {}, scenario = {}) =>
    play(
      {
        nodes: [NODE],
        policy: { admission: "usage" },
        timing: { heartbeat: "2s" },
        until: "2m",
        steps: [
          submit(0, "x", { ...SERVICE, count: 3, resources: { cpu: 1, memory: "1150M" }, ...job }),
          { at: "30s", use: { job: "x", task: 0, cpu: 2.5 } },
          ...steps,
        ],
        ...scenario,
      },
      { trace: true },
    );
  const spare = { at: "29s", addNode: NODE };
  const use = (at, cpu) => ({ at, use: { job: "x", task: 0, cpu } });
  const stuckIn = ({ trace }) =>
    messagesIn(trace, "NodeUpdate").findLast(({ from }) => from === "a-node-1").body.node.stuck;

  test("gives up a live move when the overload passes, and counts what it had sent", async () => {
    const run = await overloaded([spare, use("34s", 0.1)]);
    expect(journey(run.attempts)).toEqual(Array(3).fill("a-node-1 running"));
    expect(run.migrations).toMatchObject({ completed: 0, aborted: 1, megabytes: expect.closeTo(500, -1) });
  });

  test("finishes one that is nearly done, or that has halted its task", async () => {
    for (const run of [
      await overloaded([spare, use("39s", 0.1)]),
      await overloaded([spare, use("34s", 0.1)], { migration: "checkpoint" }),
    ]) {
      expect(run.migrations).toMatchObject({ completed: 1, aborted: 0 });
    }
  });

  test("gets a task away under a load that flaps", async () => {
    const flaps = Array.from({ length: 14 }, (_, turn) => use(`${34 + 4 * turn}s`, turn % 2 ? 2.5 : 0.1));
    expect((await overloaded([spare, ...flaps])).migrations.completed).toBe(1);
  });

  test("sends the task's variation along", async () => {
    const run = await overloaded([spare, { at: "10s", use: { job: "x", cpu: 0.9 } }]);
    const arrived = messagesIn(run.trace, "NodeUpdate").findLast(({ from }) => from === "a-node-2").body.node;
    expect(arrived.variation.cpuVarianceMillis2).toBeGreaterThan(0);
  });

  test.each([
    ["it tried to move a task, but no other node has room for it", [], {}],
    ["none of its tasks can move", [spare], { migration: "never" }],
    ["policy.rebalance is off", [spare], {}, { policy: { admission: "usage", rebalance: false } }],
    [
      "each move would cost more than it is expected to gain",
      [spare],
      { type: "batch", duration: "1h", estimate: "2m" },
      { until: "100s", policy: { admission: "usage", bandwidth: "1MB/s" } },
    ],
    [undefined, [use("1m", 1)], {}],
  ])("tells why it moves nothing: %s", async (obstacle, steps, job, scenario) => {
    expect(stuckIn(await overloaded(steps, job, scenario))).toBe(obstacle);
  });
});

describe("an overloaded node whose tasks fit nowhere", () => {
  /** It has two tasks of 2.2 cores. Each of three other nodes has three tasks of `smallCpu`. */
  const fragmented = (smallCpu, small = {}) => {
    const joining = [2, 3, 4].flatMap((node) => [
      { at: `${10 * node}s`, addNode: NODE },
      submit(`${10 * node + 5}s`, `small-${node}`, { ...SERVICE, count: 3, resources: { cpu: 1.3 }, ...small }),
    ]);
    return play({
      nodes: [NODE],
      policy: { admission: "usage" },
      timing: { heartbeat: "2s" },
      until: "3m",
      steps: [
        submit(0, "large", { ...SERVICE, count: 2, resources: { cpu: 1.9 } }),
        ...joining,
        ...[2, 3, 4].map((node) => ({ at: "55s", use: { job: `small-${node}`, cpu: smallCpu } })),
        { at: "1m", use: { job: "large", cpu: 2.2 } },
      ],
    });
  };

  test("has another make room, if the cell has enough in pieces", async () => {
    const run = await fragmented(0.7);
    expect(run.migrations).toMatchObject({ completed: 2, forced: 1 });
    expect(run.overload.avoidable).toBeLessThan(0.05);
  });

  test("moves nothing in a full cell, and interrupts no task for one that moves live", async () => {
    for (const run of [await fragmented(1.2), await fragmented(0.7, { migration: "checkpoint" })])
      expect(run.migrations.completed).toBe(0);
  });
});

test("tight packing leaves a node alone that a task which cannot move keeps busy", async () => {
  const movesWith = async (migration) => {
    const steps = [
      submit(0, "pinned", { ...SERVICE, migration }),
      submit(0, "free", SERVICE),
      { at: "10s", addNode: { cpu: 8 } },
      submit("20s", "large", { ...SERVICE, resources: { cpu: 4.5 }, migration: "never" }),
    ];
    return (await play({ nodes: [{ cpu: 6 }], policy: { packing: "tight" }, until: "30m", steps })).migrations
      .completed;
  };
  expect([await movesWith("live"), await movesWith("never")]).toEqual([2, 0]);
});

test("a full cell is not asked about each task of an overloaded node", async () => {
  const steps = [
    submit(0, "x", { ...SERVICE, count: 80, resources: { cpu: 0.2 } }),
    { at: "10s", use: { job: "x", cpu: 0.3 } },
  ];
  const run = await play({
    nodes: [{ count: 2, cpu: 8 }],
    policy: { admission: "usage", placement: "match" },
    until: "30m",
    steps,
  });
  // Once a minute for each task would be 2,400 negotiations.
  expect(run.messages.GetCandidateNodesRequest).toBeLessThan(1_200);
  expect([run.overload.forced, run.overload.avoidable]).toEqual([expect.closeTo(1, 1), 0]);
});

test("overload is avoidable while the cluster as a whole has room", async () => {
  const steps = [
    submit(0, "x", { ...SERVICE, migration: "never" }),
    { at: 0, addNode: NODE },
    { at: "5m", use: { job: "x", cpu: 5 } },
  ];
  const { overload } = await play({ nodes: [NODE], until: "10m", steps });
  expect(overload).toEqual({ forced: 0, avoidable: expect.closeTo(0.25, 2) });
});
