import { describe, expect, test } from "vitest";
import { jobFileSchema } from "../../../../protocol/spec/job-file.ts";
import { journey, play, Rig, SERVICE, submit } from "../../support.ts";

const homesOf = (run, job) => run.stays(job).flatMap(({ node, ended }) => (ended ? [] : [node]));

/** A service on n1, whose checkpoint takes 10 s to send, beside two empty nodes. */
function slowMover(count = 1) {
  const rig = new Rig({ policy: { rebalance: "false", bandwidth: "10MB/s" } });
  rig.addNode("n1", { cores: 4 });
  rig.submit("x", { ...SERVICE, count, migration: "checkpoint" });
  rig.pass(5);
  for (const name of ["n2", "n3"]) rig.addNode(name, { cores: 4 });
  rig.pass(1);
  const reports = new Map();
  rig.client.bus.listen("client", ({ id, message }) => reports.set(id, message));
  const send = (id, message) => rig.client.bus.send({ from: "client", to: "n1", id, message });
  const migrate = (id, to, index = 0) => send(id, { type: "MigrateCommand", task: { job: "x", index }, to });
  const placeOf = (index) => rig.starts.findLast((start) => start.index === index).machine;
  return { rig, send, migrate, placeOf, movesOf: (id) => reports.get(id).moves };
}

describe("a request for a task that is already moving", () => {
  test.each([
    ["n3", { from: "n2", problem: "another request moved it there first" }],
    ["n1", { from: "n2", problem: "another request moved it there first" }],
    ["n2", { from: "n1", to: "n2" }],
  ])("to n2, that asks for %s, is told %j", (to, result) => {
    const { rig, migrate, movesOf } = slowMover();
    migrate("first", "n2");
    rig.pass(1);
    migrate("second", to);
    rig.pass(30);
    expect(movesOf("second")).toMatchObject([result]);
    expect(movesOf("second")[0].to).toBe(result.to);
  });

  test.each([
    ["before", 0],
    ["after", 3],
  ])("is carried out when the other move fails %s the task was halted", (_, seconds) => {
    const { rig, migrate, movesOf, placeOf } = slowMover();
    migrate("first", "n2");
    rig.pass(seconds);
    migrate("second", "n3");
    rig.crash("n2");
    rig.pass(90);
    expect([movesOf("first")[0].to, movesOf("second")[0].to, placeOf(0)]).toEqual([undefined, "n3", "n3"]);
  });

  test("in a dry run only, really moves it", () => {
    const { rig, send, migrate, movesOf, placeOf } = slowMover(4);
    send("dry", { type: "RebalanceCommand", dryRun: true });
    for (const index of [0, 1, 2, 3]) migrate(`real${index}`, "n3", index);
    rig.pass(30);
    expect([0, 1, 2, 3].map((index) => `${movesOf(`real${index}`)[0].to} ${placeOf(index)}`)).toEqual(
      Array(4).fill("n3 n3"),
    );
    expect(movesOf("dry").filter(({ measured }) => measured)).toEqual([]);
  });
});

describe("status", () => {
  const note = ["task 0 is moving from n1 to n2"];

  test("shows a move until it is over, and the ledger holds nothing of it", () => {
    const { rig, migrate } = slowMover();
    migrate("move", "n2");
    rig.pass(2);
    expect(rig.status("x").notes).toEqual(note);
    expect(JSON.stringify(rig.status("x").tasks)).not.toContain("n2");
    rig.pass(30);
    expect(rig.status("x").notes).toEqual([]);
  });

  test("shows how far the move has come, which causes no write to the ledger", () => {
    const { rig, migrate } = slowMover();
    const written = [];
    migrate("move", "n2");
    rig.pass(2.5);
    rig.world.ledger.observer = { written: ({ record }) => written.push(record.kind) };
    rig.pass(6);
    const progress = { phase: "sending", sentBytes: expect.closeTo(80e6, -6), expectedBytes: 100e6 };
    expect(rig.status("x").moves).toEqual([{ task: { job: "x", index: 0 }, from: "n1", to: "n2", progress }]);
    expect(written).not.toContain("journal");
  });

  test("shows none once the move has failed", () => {
    const { rig, migrate } = slowMover();
    migrate("move", "n2");
    rig.pass(2);
    rig.crash("n2");
    rig.pass(40);
    expect(rig.status("x").notes).toEqual([]);
  });
});

describe("a drain keeps a service spread", () => {
  const seeds = [1, 2, 3, 4, 5];
  const web = (others) => submit(1, "web", { ...SERVICE, count: 3, spread: "node", ...others });

  test.each(seeds)("over nodes (seed %i)", async (seed) => {
    const steps = [web(), { at: 5, addNode: { cpu: 4 } }, { at: 30, drain: "a-node-1" }];
    const run = await play({ seed, nodes: [{ count: 3, cpu: 4 }], steps, until: "1m" });
    expect(homesOf(run, "web").sort()).toEqual(["a-node-2", "a-node-3", "a-node-4"]);
  });

  test.each(seeds)("over racks, when two nodes are drained at once (seed %i)", async (seed) => {
    const node = (rack) => ({ cpu: 4, labels: { rack } });
    const spare = ["r3", "r4", "r4", "r4", "r5"].map((rack) => ({ at: 5, addNode: node(rack) }));
    const steps = [web({ spread: "rack" }), ...spare, { at: 30, drain: ["a-node-1", "a-node-2"] }];
    const run = await play({ seed, nodes: ["r1", "r2", "r3"].map(node), steps, until: "1m" });
    expect(homesOf(run, "web").sort()).toEqual(["a-node-3", expect.stringMatching(/[567]$/), "a-node-8"]);
  });

  test("when the first node that would keep it so does not answer", async () => {
    const spare = [
      { at: 5, addNode: { count: 3, cpu: 4 } },
      { at: 29.9, pause: ["a-node-4", "a-node-5"], for: "1m" },
    ];
    const steps = [web(), ...spare, { at: 30, drain: "a-node-1" }];
    const run = await play({ nodes: [{ count: 3, cpu: 4 }], steps, until: "50s" });
    expect(homesOf(run, "web")).toContain("a-node-6");
  });

  test("unless it cannot, or no master answers, and then still moves the task", async () => {
    for (const faults of [[], [{ at: 29, kill: "global-1" }]]) {
      const steps = [web(), ...faults, { at: 30, drain: "a-node-1" }];
      const run = await play({ nodes: [{ count: 3, cpu: 4 }], steps, until: "40s" });
      expect(run.migrations.completed).toBe(1);
    }
  });
});

describe("busy services that overload a node of one core", () => {
  const busy = (count, migration, cpu) =>
    submit(0, "x", { ...SERVICE, count, migration, resources: { cpu: 0.1 }, use: { cpu } });
  const shed = (job, spare, seed = 1) =>
    play({ seed, nodes: [{ cpu: 1 }], steps: [job, { at: 0.5, addNode: spare }], until: "10m" });

  test.each([
    ["restart", 1],
    ["restart", 1.01],
    ["checkpoint", 1.01],
    ["live", 1],
  ])("lose only one of two, by %s, when each uses %d", async (migration, cpu) => {
    const run = await shed(busy(2, migration, cpu), { count: 2, cpu: 2 });
    expect(run.migrations.completed).toBe(1);
  });

  test.each([1, 2, 3, 4, 5, 6])("do not all go to one node (seed %i)", async (seed) => {
    const run = await shed(busy(3, "restart", 0.98), { count: 2, cpu: 2 }, seed);
    expect(homesOf(run, "x").sort()).toEqual(["a-node-1", "a-node-2", "a-node-3"]);
  });

  test("still share a node when there is no other", async () => {
    const run = await shed(busy(3, "restart", 0.98), { cpu: 2 });
    expect(homesOf(run, "x").sort()).toEqual(["a-node-1", "a-node-2", "a-node-2"]);
    expect(run.stays("x").at(-1).started).toBeLessThan(70);
  });
});

test("a restarted task counts for what it used before, until it has had a minute to warm up", async () => {
  const steps = [
    submit(0, "x", { ...SERVICE, migration: "restart", resources: { cpu: 0.1 }, use: { cpu: 1.5 } }),
    { at: 1, addNode: { cpu: 2 } },
    { at: 10, drain: "a-node-1" },
    { at: 10.5, use: { job: "x", task: 0, cpu: 0.1 } },
    submit(20, "next", { duration: "1s" }),
  ];
  const run = await play({ nodes: [{ cpu: 2 }], policy: { admission: "usage" }, steps, until: "2m" });
  expect(journey(run.stays("x"))).toEqual(["a-node-1 migrated", "a-node-2 running"]);
  expect(run.stays("next")[0].started).toBeCloseTo(70, 0);
});

test("a move passes over a forced candidate that lacks a capability of the task", () => {
  const rig = new Rig();
  rig.addNode("n1");
  const { spec } = jobFileSchema.parse(SERVICE);
  const task = { ...spec.task, requires: ["decimal-constraints"] };
  const job = { id: "x", submittedAtMs: 0, after: [], spec: { ...spec, task } };
  rig.client.ledger.write({ kind: "job", job }, 0, () => {});
  rig.pass(5);
  const [view] = rig.ask("@master/a", { type: "NodesQuery", offset: 0 }).nodes;
  const nodes = [
    { ...view, name: "old", capabilities: undefined },
    { ...view, name: "new" },
  ];
  const { bus } = rig.client;
  const asked = new Set();
  for (const { name } of nodes) bus.listen(name, () => asked.add(name));
  rig.crash("broker");
  bus.listen("@any/brokers/a", ({ from, id, message: { bid } }) => {
    if (!bid) return;
    const candidates = nodes.map((node) => ({ node, score: 0, forced: true }));
    bus.send({
      from: "client",
      to: from,
      id,
      message: { type: "GetCandidateNodesResponse", task: bid.task, candidates },
    });
  });
  rig.ask("n1", { type: "DrainCommand", undo: false }, 5);
  expect([...asked]).toEqual(["new"]);
});
