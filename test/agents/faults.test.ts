import { describe, expect, test } from "vitest";
import { timeoutsOf } from "../../agents/common/timeouts.ts";
import { REAL_ROLES } from "../../harness/sim/roles.ts";
import { ledgerKeys } from "../../protocol/ledger/records.ts";
import { journey, play, Rig, SERVICE, submit } from "./support.ts";

test.each([100, 2_000, 60_000])("with a heartbeat of %i ms, every lease ends before anyone counts on that", (ms) => {
  const { masterLeaseMs, takeoverMs, nodeLeaseMs, nodeLostMs, listenMs, cellLostMs } = timeoutsOf(ms);
  expect(masterLeaseMs).toBeLessThan(takeoverMs);
  expect(nodeLeaseMs).toBeLessThan(nodeLostMs);
  expect(masterLeaseMs + nodeLeaseMs).toBeLessThan(Math.min(listenMs, cellLostMs));
});

describe("a lost node", () => {
  test("that never got a launch with onDisconnect: wait runs it once it is back", async () => {
    const steps = [
      { at: "5s", kill: "a-node-1", for: "1m" },
      submit("6s", "x", { duration: "5s", onDisconnect: "wait" }),
    ];
    const run = await play({ nodes: [{ cpu: 1 }], steps });
    expect(run.placement.commits).toBeGreaterThan(1);
    expect(journey(run.attempts)).toEqual(["a-node-1 succeeded"]);
  });

  test("fails a task with onDisconnect: wait that died with it", async () => {
    const steps = [submit(0, "x", { duration: "1h", onDisconnect: "wait" }), { at: "5s", kill: "a-node-1", for: "1m" }];
    expect((await play({ nodes: [{ count: 2 }], steps })).jobs.x).toMatchObject({ starts: 1, failed: 1 });
  });

  test("still gives its task's result if nothing took the task's place", async () => {
    const steps = [submit(0, "x", { duration: "30s" }), { at: "5s", partition: ["a-node-1"], for: "1m" }];
    expect((await play({ nodes: [{ cpu: 1 }], steps })).jobs.x).toMatchObject({ starts: 1, succeeded: 1 });
  });

  test.each(["pause", "crash"])(
    "whose agent has a %s has stopped its task before the replacement starts",
    async (fault) => {
      const steps = [
        submit(0, "x", { duration: "1m", onDisconnect: "stop" }),
        { at: "1s", addNode: { cpu: 1 } },
        { at: "5s", [fault]: "a-node-1", for: "40s" },
      ];
      const [old, replacement] = (await play({ nodes: [{ cpu: 1 }], steps })).attempts;
      expect(replacement.started - old.ended).toBeGreaterThan(1);
    },
  );

  test("among many is given up at a limited rate", async () => {
    const nodes = Array.from({ length: 40 }, (_, index) => `a-node-${index + 1}`);
    const steps = [
      submit(0, "x", { ...SERVICE, count: 40 }),
      { at: "2s", addNode: { cpu: 40 } },
      { at: "5s", partition: nodes },
    ];
    const starts = (await play({ nodes: [{ count: 40 }], until: "50s", steps })).attempts.slice(40);
    expect(starts).toHaveLength(40);
    expect(starts.at(-1).started - starts[0].started).toBeGreaterThan(15);
  });
});

describe("a takeover", () => {
  const pairs = { nodes: [{ count: 2, cpu: 2 }], masters: 2, globalMasters: 2 };
  const pauseAfter = async (fault) => {
    const steps = [
      submit(0, "old", { duration: "1m" }),
      { at: "10s", ...fault },
      submit("10200ms", "new", { duration: "1s" }),
    ];
    const { stays } = await play({ ...pairs, steps });
    expect(stays("old")).toHaveLength(1);
    return stays("new")[0].started - 10;
  };

  test.each(["a-master-1", "global-1"])(
    "from %s takes under 10 s if it is killed, and none if it says goodbye",
    async (name) => {
      const killed = await pauseAfter({ kill: name });
      expect(killed).toBeGreaterThan(2);
      expect(killed).toBeLessThan(10);
      expect(await pauseAfter({ shutdown: name })).toBeLessThan(0.5);
      expect(await pauseAfter({ restart: name })).toBeLessThan(0.5);
    },
  );

  test.each(["a-master-1", "global-1"])("is not undone by %s waking from a pause", async (pause) => {
    const steps = [submit(0, "x", { count: 60, duration: "3s" }), { at: "6s", pause, for: "20s" }];
    expect((await play({ ...pairs, steps })).jobs.x).toMatchObject({ starts: 60, succeeded: 60 });
  });

  test("replaces nothing on nodes that are slow to find the new master", async () => {
    const steps = [
      submit(0, "x", { ...SERVICE, count: 2 }),
      { at: "10s", kill: "a-master-1" },
      { at: "10s", partition: ["a-node-1"], for: "22s" },
    ];
    expect((await play({ ...pairs, until: "1m", steps })).jobs.x.starts).toBe(2);
  });

  test("of a whole cell's work by another waits for 30 heartbeats", async () => {
    const cells = ["a", "b"].map((name) => ({ name, nodes: [{ cpu: 1 }] }));
    const steps = [
      submit("1s", "x", { count: 2, duration: "40s", onDisconnect: "stop" }),
      { at: "10s", partition: ["b-node-1", "b-master-1", "b-broker-1"] },
    ];
    const { attempts, tasks } = await play({ cells, steps });
    expect(tasks.succeeded).toBe(2);
    expect(attempts[2].started).toBeGreaterThan(65);
    expect(attempts[2].started).toBeLessThan(75);
  });
});

test.each(["ledger", "disk"])("an outage of the %s starts nothing and loses nothing", async (outage) => {
  const steps = [submit(0, "x", { count: 4, duration: "10s" }), { at: "5s", outage, for: "2m" }];
  const run = await play({ nodes: [{ cpu: 2 }], steps });
  expect(run.jobs.x).toMatchObject({ starts: 4, succeeded: 4 });
  expect(run.attempts[2].started).toBeGreaterThan(125);
  expect(run.attempts[3].started).toBeLessThan(135);
});

test.each(["global-1", "a-master-1", "a-node-1", "a-broker-1"])("clock jumps at %s disturb nothing", async (agent) => {
  const steps = [
    submit(0, "x", { count: 8, duration: "10s", timeout: "1m", onDisconnect: "stop" }),
    { at: "5s", clock: { agent, jump: "1d" } },
    { at: "15s", clock: { agent, jump: "-2d" } },
  ];
  const { jobs, logs } = await play({ nodes: [{ cpu: 2 }], masters: 2, globalMasters: 2, steps });
  expect(jobs.x).toMatchObject({ starts: 8, succeeded: 8 });
  expect(jobs.x.completionSeconds).toBeLessThan(41);
  const warnings = logs.filter(({ level }) => level === "warn");
  expect(warnings.filter(({ text }) => !/has a clock that is 1d (ahead of|behind)/.test(text))).toEqual([]);
  // A broker has no session, and nothing goes by its clock.
  expect(warnings.length > 0).toBe(agent !== "a-broker-1");
});

test.each(Object.keys(REAL_ROLES))(
  "an agent from %s that throws starts afresh, and no task runs twice",
  async (role) => {
    let errors = 0;
    const throwing = (config, ports) => {
      let sent = 0;
      const send = (envelope) => {
        if (++sent % 15 === 0 && sent < 50) throw new Error("a fault in the agent");
        ports.bus.send(envelope);
      };
      const log = Object.assign(Object.create(ports.log), { error: () => errors++ });
      return REAL_ROLES[role](config, {
        ...ports,
        log,
        bus: { listen: (...details) => ports.bus.listen(...details), send },
      });
    };
    const scenario = {
      nodes: [{ cpu: 4 }],
      policy: { placement: "negotiate" },
      timing: { heartbeat: "2s" },
      steps: [submit(0, "x", { count: 100, duration: "2s" })],
    };
    const { jobs } = await play(scenario, { roles: { [role]: throwing } });
    expect([errors, jobs.x.starts, jobs.x.succeeded]).toEqual([3, 100, 100]);
  },
);

describe("bars", () => {
  const sick = (node) => ({ at: 0, degrade: { node, failLaunches: true } });
  const batch = (at, name) => submit(at, name, { count: 40, duration: "2s", retries: 5 });
  const onSick = (stays) => stays.filter(({ node }) => node === "a-node-1");

  test("widen from one job to the cell, and expire", async () => {
    const steps = [
      sick("a-node-1"),
      batch("1s", "one"),
      batch("1m", "two"),
      batch("2m", "three"),
      batch("12m", "four"),
    ];
    const run = await play({ nodes: [{ count: 4 }], timing: { heartbeat: "30s" }, steps });
    expect(["one", "two", "three", "four"].map((job) => onSick(run.stays(job)).length)).toEqual([3, 3, 0, 3]);
    expect(run.tasks.succeeded).toBe(160);
  });

  test("are not set by jobs that fail everywhere", async () => {
    const broken = (name) => submit(0, name, { count: 20, duration: "1s", exitCode: 1 });
    const run = await play({ nodes: [{ count: 2 }], steps: [broken("one"), broken("two")] });
    expect([run.tasks.failed, run.messages.NodeSuspicion ?? 0]).toEqual([40, 0]);
  });

  test("keep running work from moving to the barred node", async () => {
    const steps = [
      sick("a-node-1"),
      batch("1s", "one"),
      batch("30s", "two"),
      submit("1m", "long", { count: 8, duration: "5m" }),
    ];
    const run = await play({ nodes: [{ count: 3, cpu: 4 }], timing: { heartbeat: "5s" }, steps });
    expect(onSick(run.stays("long"))).toEqual([]);
    expect(run.jobs.long.succeeded).toBe(8);
  });
});

test("a straggler's copy runs on another node, and the loser is stopped", async () => {
  const steps = [
    { at: 0, degrade: { node: "a-node-1", slowdown: 100 } },
    submit("1s", "x", { count: 20, duration: "10s", copyStragglersAfter: "50s" }),
  ];
  const { attempts, tasks } = await play({ nodes: [{ count: 10 }], steps });
  const { task } = attempts.find(({ node }) => node === "a-node-1");
  const [slow, copy] = attempts.filter((stay) => stay.task === task);
  expect([tasks.succeeded, attempts.length, copy.outcome]).toEqual([20, 21, "succeeded"]);
  expect(copy.started - slow.started).toBeGreaterThanOrEqual(50);
  expect(slow.ended).toBeCloseTo(copy.ended, 1);
});

describe("retention", () => {
  const rigWith = (retention) => {
    const rig = new Rig({ timing: { retention, heartbeat: "10s" } });
    rig.addNode("n1", { cores: 100 });
    return rig;
  };
  const rowsIn = ({ world }) =>
    world.ledger.read(ledgerKeys.journal("default")).reduce((sum, { record }) => sum + record.tasks.length, 0);

  test("erases old jobs and shrinks the journal, and a new master still knows the rest", () => {
    const rig = rigWith("2m");
    rig.submit("web", SERVICE);
    rig.submit("old", { count: "450", duration: "1s" });
    rig.pass(110);
    rig.submit("recent", { count: "5", duration: "1s" });
    expect(rowsIn(rig)).toBeGreaterThan(1200);
    rig.pass(60);
    expect(rowsIn(rig)).toBeLessThan(20);
    rig.start("startGlobalMaster", "global");
    rig.pass(10);
    expect(["web", "old", "recent"].map((id) => rig.status(id).job?.state)).toEqual([
      "running",
      undefined,
      "succeeded",
    ]);
    expect(rig.starts).toHaveLength(456);
  });

  test("loses no result and repeats no task, whenever in a clean-up the master is replaced", () => {
    const wereCompacted = [0, 1, 2, 4].map((ms) => {
      const rig = rigWith("10s");
      rig.submit("old", { count: "600", duration: "50ms" });
      rig.pass(9);
      rig.submit("recent", { count: "3", duration: "1s" });
      rig.submit("web", SERVICE);
      rig.pass(1.5);
      const isStored = () => rig.world.ledger.read(ledgerKeys.job("default", "old")).length > 0;
      for (let step = 0; step < 20_000 && isStored(); step++) rig.pass(0.0005);
      rig.pass(ms / 1000);
      const wasCompacted = rowsIn(rig) < 100;
      rig.start("startGlobalMaster", "global");
      rig.pass(1);
      expect(["web", "old", "recent"].map((id) => rig.status(id).job?.state)).toEqual([
        "running",
        undefined,
        "succeeded",
      ]);
      expect(rig.starts).toHaveLength(604);
      return wasCompacted;
    });
    expect([wereCompacted[0], wereCompacted.at(-1)]).toEqual([false, true]);
  });

  test("does not strand a job whose first parent is erased while it waits for the second", () => {
    const rig = rigWith("1m");
    rig.submit("quick", { duration: "1s" });
    rig.submit("slow", { duration: "5m" });
    rig.submit("child", { duration: "1s", after: ["quick", "slow"] });
    rig.pass(200);
    rig.start("startGlobalMaster", "global");
    rig.pass(110);
    expect(rig.status("child").job.state).toBe("succeeded");
  });

  test("does not give a job the results of an erased one with the same id", () => {
    const rig = rigWith("1m");
    rig.submit("keyed", { duration: "1s" });
    rig.pass(200);
    expect(rig.status("keyed").job).toBeUndefined();
    rig.submit("keyed", { duration: "20s" });
    rig.pass(5);
    rig.start("startGlobalMaster", "global");
    rig.pass(5);
    expect(rig.status("keyed").job?.state).toBe("running");
  });
});

describe("a second machine with a node's name", () => {
  const rigWithTwins = () => {
    const rig = new Rig();
    rig.addNode("source");
    rig.submit("web", SERVICE);
    rig.pass(1);
    rig.addNode("first", { name: "twin" });
    rig.pass(1);
    const second = rig.addNode("second", { name: "twin" });
    rig.pass(5);
    return { rig, second };
  };

  const remove = (rig, node) => rig.ask("@master/a", { type: "RemoveNodeCommand", node }).status;

  test("is told so once, and so is whoever lists the nodes", () => {
    const { rig, second } = rigWithTwins();
    expect(rig.logs.filter(({ level }) => level === "warn")).toEqual([
      { level: "warn", agent: "master", text: expect.stringContaining("a second machine with the name twin") },
      { level: "warn", agent: "second", text: expect.stringContaining("another machine has the name twin") },
    ]);
    expect(second.isReady()).toBe(false);
    const { warnings } = rig.ask("@master/a", { type: "NodesQuery", offset: 0 });
    expect(warnings).toEqual([expect.stringContaining('"haggle nodes remove twin"')]);
  });

  test("is kept out while the first is lost, under a new master too, until the first is removed", () => {
    const { rig, second } = rigWithTwins();
    expect(remove(rig, "twin")).toBe("alive");
    rig.crash("first");
    rig.pass(30);
    expect(second.isReady()).toBe(false);
    rig.start("startLocalMaster", "master");
    rig.pass(5);
    // The new master cannot know yet that every lease has run out.
    expect(remove(rig, "twin")).toBe("removing");
    rig.pass(5);
    expect(second.isReady()).toBe(false);
    rig.pass(20);
    expect([remove(rig, "twin"), remove(rig, "twin")]).toEqual(["removing", "absent"]);
    rig.pass(5);
    expect(second.isReady()).toBe(true);
  });

  test("does not cost a frozen node its tasks", () => {
    const rig = new Rig();
    rig.addNode("first", { name: "twin" });
    rig.submit("once", { duration: "1m", onDisconnect: "wait" });
    rig.pass(1);
    rig.addNode("second", { name: "twin" });
    rig.pause("first", 25);
    rig.pass(70);
    expect(rig.status("once").job.state).toBe("succeeded");
    expect(rig.starts.map(({ machine }) => machine)).toEqual(["first"]);
  });

  test("finds the first one's tasks given up once that is removed", () => {
    const rig = new Rig();
    rig.addNode("first", { name: "twin" });
    rig.submit("once", { duration: "1m", onDisconnect: "wait" });
    rig.pass(1);
    rig.crash("first");
    rig.pass(100);
    expect(rig.status("once").job.state).toBe("running");
    remove(rig, "twin");
    expect(rig.status("once").job.state).toBe("failed");
    expect(rig.ask("@master/a", { type: "NodesQuery", offset: 0 }).nodes).toEqual([]);
  });

  test("takes no task that moves to that name", () => {
    const { rig } = rigWithTwins();
    // A restart puts the rightful machine behind the other, in the order in which they hear of things.
    rig.addNode("first", { name: "twin" });
    rig.pass(1);
    rig.ask("source", { type: "MigrateCommand", task: { job: "web", index: 0 }, to: "twin" }, 10);
    expect(rig.starts.map(({ machine }) => machine)).toEqual(["source", "first"]);
  });
});
