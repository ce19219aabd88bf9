import { describe, expect, test } from "vitest";
import { messagesIn, play, SERVICE, submit } from "../../support.ts";

const NODE = { cpu: 4, memory: "8Gi" };
const JOB = { ...SERVICE, migration: "checkpoint", spread: "node", resources: { memory: "150M" } };
const STATE = { state: { checkpoint: "400MB", saveTime: "2s" } };
/** At 40 MB/s, where the policy says 125. */
const TRUE_COST = { bytes: 400e6, durationMs: expect.closeTo(12_000, -1), downtimeMs: expect.closeTo(12_000, -1) };
const migrate = (at, task, node) => ({ at, migrate: { job: "x", task, to: `a-node-${node}` } });

/** The job starts on the first two of five nodes. `moves` has what the user was told of each move. */
async function moved(steps, { job, policy, ...scenario } = {}) {
  const run = await play(
    {
      nodes: [{ count: 2, ...NODE }],
      network: { bandwidth: "40MB/s" },
      policy: { rebalance: false, ...policy },
      steps: [submit(0, "x", { ...JOB, count: 2, ...job }), { at: 1, addNode: { count: 3, ...NODE } }, ...steps],
      until: "4m",
      ...scenario,
    },
    { trace: true },
  );
  const reports = new Map(messagesIn(run.trace, "MoveReport").map(({ id, body }) => [id, body.moves]));
  return { ...run, moves: [...reports.values()].flat() };
}

describe("once a task has moved, the cost is known", () => {
  test("to the node that it went to, with every master dead", async () => {
    const steps = [STATE, { at: 5, kill: ["global-1", "a-master-1"] }, migrate(10, 0, 3), migrate(40, 0, 4)];
    const [first, second] = (await moved(steps)).moves;
    expect(first).toMatchObject({ predicted: { bytes: 250e6, downtimeMs: 2_000 }, measured: TRUE_COST });
    expect(second).toMatchObject({ from: "a-node-3", predicted: TRUE_COST });
  });

  test.each([
    ["to the node of a sibling", []],
    ["to that node after its agent has restarted", [{ at: 50, restart: ["a-node-1", "a-node-2"] }]],
    ["to the node of a later attempt", [{ at: 50, kill: ["a-node-1", "a-node-2"] }]],
    [
      "to the node of a later attempt, under another master",
      [
        { at: 40, restart: "global-1" },
        { at: 80, kill: ["a-node-1", "a-node-2"] },
      ],
    ],
  ])("%s", async (_, faults) => {
    const steps = [STATE, migrate(10, 0, 3), ...faults, { at: 140, addNode: NODE }, migrate(150, 1, 6)];
    const { moves } = await moved(steps);
    expect(moves[1].predicted).toEqual(TRUE_COST);
  });

  test("of a live move, whatever its job says of its dirty rate", async () => {
    const steps = [{ state: { dirtyRate: "15MB/s" } }, migrate(10, 0, 3), migrate(40, 0, 4)];
    const [first, second] = (await moved(steps, { job: { migration: "live", dirtyRate: "1MB/s" } })).moves;
    expect(first.predicted.bytes / first.measured.bytes).toBeLessThan(0.7);
    for (const key of ["bytes", "durationMs", "downtimeMs"]) {
      expect(second.predicted[key] / second.measured[key]).toBeCloseTo(1, 2);
    }
  });

  test("with the time that it takes to be ready again", async () => {
    const steps = [{ state: { restartTime: "7s" } }, migrate(10, 0, 3), migrate(60, 0, 4)];
    const { trace } = await moved(steps, { job: { health: { command: "true", every: "1s" } } });
    const [restartMs] = messagesIn(trace, "TaskHandoverRequest").at(-1).body.profile.restartsMs;
    expect(restartMs).toBeGreaterThanOrEqual(7_000);
    expect(restartMs).toBeLessThan(8_100);
  });
});

test("a link that one job has measured serves another, and other peers as far away", async () => {
  const steps = [
    submit(2, "z", { ...JOB, count: 5 }),
    ...[0, 1].map((task) => migrate(10 + 20 * task, task, 3)),
    { at: 60, addNode: NODE },
    { at: 70, drain: "a-node-1" },
  ];
  const { moves } = await moved(steps);
  expect(moves.findLast(({ to }) => to).predicted).toMatchObject({ bytes: 250e6, downtimeMs: expect.closeTo(6_250) });
});

test("a node that lacks the capability is sent no profile", async () => {
  const run = await moved([migrate(10, 0, 3)], {
    cluster: { cells: [{ name: "a", nodes: [{ count: 2, ...NODE }] }], outdated: { agent: ["a-node-1", "a-node-2"] } },
  });
  expect(new Set(messagesIn(run.trace, "MoveProfileUpdate").map(({ to }) => to))).toEqual(new Set(["a-node-3"]));
});

describe("the simulated cost of a move", () => {
  test.each(["linear", "pre-copy"])("is the same under %s, which learns nothing", async (moveCost) => {
    const run = await moved([STATE, migrate(10, 0, 3), migrate(40, 0, 4)], { policy: { moveCost } });
    expect(run.moves.map(({ measured }) => measured)).toEqual([TRUE_COST, TRUE_COST]);
    expect(run.moves[1].predicted).toEqual(run.moves[0].predicted);
    expect(messagesIn(run.trace, "MoveProfileUpdate")).toEqual([]);
  });

  test("follows the network, and a job's own state before that of all", async () => {
    const own = { at: 30, state: { job: "x", overhead: "50MB" } };
    const steps = [STATE, own, { at: 30, network: { bandwidth: "10MB/s" } }, migrate(40, 0, 3)];
    expect((await moved(steps)).moves[0].measured).toEqual({ bytes: 200e6, durationMs: 20_000, downtimeMs: 20_000 });
  });

  test("is finite for a task that writes faster than the network carries, as it is slowed down", async () => {
    const { moves } = await moved([migrate(10, 0, 3)], { job: { migration: "live", dirtyRate: "60MB/s" } });
    expect(moves[0].measured.bytes).toBeGreaterThan(5 * 250e6);
    expect(moves[0].measured.downtimeMs).toBeLessThanOrEqual(300);
  });
});

test("whoever asks for a live move is told its rounds, and the bytes so far", async () => {
  const { trace } = await moved([migrate(10, 0, 3)], { job: { migration: "live", dirtyRate: "15MB/s" } });
  const told = messagesIn(trace, "MoveReport").flatMap(({ body }) => body.underWay?.progress ?? []);
  const sentBytes = told.map((progress) => progress.sentBytes);
  expect(told.map(({ round }) => round)).toEqual(expect.arrayContaining([1, 2]));
  expect(sentBytes).toEqual(sentBytes.toSorted((left, right) => left - right));
  expect(told.filter((progress) => progress.sentBytes > progress.expectedBytes)).toEqual([]);
});

test("whoever drains a node is told how far its move has come", async () => {
  const { trace } = await moved([STATE, { at: 10, drain: "a-node-1" }]);
  const told = messagesIn(trace, "MoveReport").map(({ body }) => body.underWay);
  expect(told).toContainEqual(
    expect.objectContaining({ from: "a-node-1", progress: expect.objectContaining({ phase: "sending" }) }),
  );
  expect(told.at(-1)).toBeUndefined();
});
