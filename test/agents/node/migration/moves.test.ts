import { describe, expect, test } from "vitest";
import { journey, play, Rig, SERVICE, submit } from "../../support.ts";

const NODE = { cpu: 4, memory: "8Gi" };
const SSD = { ...NODE, labels: { disk: "ssd" } };
const totalOf = (messages) => Object.values(messages).reduce((sum, count) => sum + count, 0);

describe("a move", () => {
  /** It has 1,250 MB to send, which takes 10 s. */
  const moved = (job, steps = [], scenario = {}) =>
    play({
      nodes: [NODE],
      steps: [
        submit(0, "x", { duration: "100s", resources: { memory: "1150M" }, ...job }),
        { at: "1s", addNode: NODE },
        { at: "20s", migrate: { job: "x" } },
        ...steps,
      ],
      ...scenario,
    });

  test.each([
    ["live", 100],
    ["checkpoint", 110],
    ["restart", 120],
  ])("by %s ends a task of 100 s after %i s, in its first attempt", async (migration, seconds) => {
    const { attempts } = await moved({ migration });
    expect(journey(attempts)).toEqual(["a-node-1 migrated", "a-node-2 succeeded"]);
    expect([attempts[1].attempt, Math.round(attempts[1].ended)]).toEqual([1, seconds]);
  });

  test.each([
    ["live", 50],
    ["checkpoint", 60],
    ["restart", 70],
  ])("by %s lets a time-out of 50 s fall at %i s", async (migration, seconds) => {
    const { attempts, tasks } = await moved({ migration, timeout: "50s" });
    expect([tasks.failed, Math.round(attempts[1].ended)]).toEqual([1, seconds]);
  });

  test("is off when the task times out on the way", async () => {
    expect(journey((await moved({ timeout: "25s" })).attempts)).toEqual(["a-node-1 failed"]);
  });

  test("holds the task's room at both ends", async () => {
    const { stays } = await moved({}, [submit("21s", "wide", { duration: "1s", resources: { cpu: 4 } })]);
    expect(stays("wide")[0].node).toBe("a-node-1");
    expect(stays("wide")[0].started).toBeCloseTo(30, 1);
  });

  test.each(["live", "checkpoint"])("by %s goes on at the source when the target dies", async (migration) => {
    const run = await moved({ migration }, [{ at: "25s", kill: "a-node-2" }]);
    expect(run.attempts.at(-1)).toMatchObject({ node: "a-node-1", attempt: 1, outcome: "succeeded" });
    expect(run.attempts.at(-1).ended).toBeLessThan(115);
  });

  test("costs no retry when the target cannot start the task", async () => {
    const run = await moved({}, [{ at: "2s", degrade: { node: "a-node-2", failLaunches: true } }]);
    expect(run.attempts.at(-1)).toMatchObject({ node: "a-node-1", outcome: "succeeded" });
  });

  test("frees the target's room when the source dies", async () => {
    const steps = [{ at: "25s", kill: "a-node-1" }];
    const { attempts } = await moved({ resources: { cpu: 4, memory: "1150M" } }, steps);
    expect(journey(attempts)).toEqual(["a-node-1 lost", "a-node-2 succeeded"]);
    expect(attempts[1].started).toBeLessThan(45);
  });

  test("is refused under pre-copy for a task that rewrites its memory too fast", async () => {
    const { notes, migrations } = await moved({ dirtyRate: "200MB/s" }, [], { policy: { moveCost: "pre-copy" } });
    expect(migrations.completed).toBe(0);
    expect(notes).toEqual([expect.stringContaining("faster than the network can carry it")]);
  });

  test("sends again in each round what the task rewrote in the one before", async () => {
    const run = await moved({ dirtyRate: "25MB/s" });
    expect(run.migrations.megabytes).toBeCloseTo(1250 + 250 + 50 + 10, 0);
    expect(run.attempts[1].started - run.attempts[0].ended).toBeCloseTo(0.08, 2);
  });
});

describe("an overloaded node", () => {
  const overloaded = (job, steps, scenario = {}) =>
    play({
      nodes: [NODE],
      policy: { admission: "usage" },
      until: "10m",
      steps: [
        submit(0, "x", { ...SERVICE, count: 3, ...job }),
        ...steps,
        { at: "10s", use: { job: "x", task: 0, cpu: 2.5 } },
      ],
      ...scenario,
    });
  const spare = { at: "1s", addNode: NODE };

  test("sheds work within seconds while every master is dead", async () => {
    const run = await overloaded({}, [spare, { at: "5s", kill: ["global-1", "a-master-1"] }], { until: "15s" });
    expect(run.migrations.completed).toBe(1);
  });

  test("restarts a task elsewhere only when the overload has lasted a minute", async () => {
    const { attempts } = await overloaded({ migration: "restart" }, [spare]);
    expect(attempts[3].started).toBeGreaterThan(70);
    expect(attempts[3].started).toBeLessThan(80);
  });

  test("moves nothing with rebalance: false, or with migration: never", async () => {
    const policy = { admission: "usage", rebalance: false };
    for (const run of [await overloaded({}, [spare], { policy }), await overloaded({ migration: "never" }, [spare])]) {
      expect([run.migrations.completed, run.tasks.running]).toEqual([0, 3]);
    }
  });

  test("turns to another cell only when its own has no room", async () => {
    const cells = [
      { name: "a", nodes: [NODE] },
      { name: "b", nodes: [{ cpu: 0.1 }] },
    ];
    const targetOf = async (...steps) => {
      const far = { at: "1s", addNode: { cell: "b", ...NODE } };
      const { attempts } = await overloaded({}, [far, ...steps], { cells, until: "30s" });
      return attempts[3].node;
    };
    expect([await targetOf(), await targetOf(spare)]).toEqual(["b-node-2", "a-node-2"]);
  });

  test("with nowhere to send work keeps it, and asks only now and then", async () => {
    const run = await overloaded({}, []);
    expect([run.migrations.completed, run.tasks.running]).toEqual([0, 3]);
    expect(run.messages.GetCandidateNodesRequest).toBeLessThan(200);
  });

  test("leaves a task that has just moved alone, however the load swings", async () => {
    const swings = Array.from({ length: 60 }, (_, turn) => ({
      at: `${10 + 20 * turn}s`,
      use: { job: "x", task: turn % 5, cpu: turn % 2 ? 0.5 : 2.5 },
    }));
    const steps = [submit(0, "x", { ...SERVICE, count: 5 }), ...swings];
    const run = await play({ nodes: [{ count: 3, cpu: 3 }], policy: { admission: "usage" }, until: "20m", steps });
    const later = run.attempts.filter(({ started, outcome }) => started > 1 && outcome === "migrated");
    expect(later.length).toBeGreaterThan(0);
    for (const { started, ended } of later) expect(ended - started).toBeGreaterThanOrEqual(300);
  });
});

test("admission by usage takes more tasks than their requests allow, but not more production tasks", async () => {
  const runningOf = async (priority) => {
    const steps = [submit(0, "x", { ...SERVICE, count: 8, priority, use: { cpu: 0.25 } })];
    return (await play({ nodes: [NODE], policy: { admission: "usage" }, until: "1m", steps })).tasks.running;
  };
  expect([await runningOf("batch"), await runningOf("production")]).toEqual([8, 4]);
});

describe("when a node changes under its tasks", () => {
  const changed = (job, change, ...steps) =>
    play({
      nodes: [SSD],
      until: "1m",
      steps: [submit(0, "x", { ...SERVICE, ...job }), ...steps, { at: "10s", change: { node: "a-node-1", ...change } }],
    });
  const picky = { constraints: ["disk = ssd"] };
  const relabel = { labels: { disk: "hdd" } };

  test.each(["live", "restart"])("a task whose constraint no longer holds leaves by %s", async (migration) => {
    const run = await changed(
      { ...picky, migration },
      relabel,
      { at: "1s", addNode: NODE },
      { at: "1s", addNode: SSD },
    );
    expect(journey(run.attempts)).toEqual(["a-node-1 migrated", "a-node-3 running"]);
  });

  test("one with nowhere to go runs on, and leaves once there is a place", async () => {
    const { attempts } = await changed(picky, relabel, { at: "20s", addNode: SSD });
    expect(journey(attempts)).toEqual(["a-node-1 migrated", "a-node-2 running"]);
  });

  test("a task that may never move starts over elsewhere, at no cost in retries", async () => {
    const job = { ...picky, type: "batch", duration: "20s", migration: "never" };
    const { attempts } = await changed(job, relabel, { at: "1s", addNode: SSD });
    expect(journey(attempts)).toEqual(["a-node-1 preempted", "a-node-2 succeeded"]);
  });

  test.each([
    [true, 3],
    [false, 4],
  ])(
    "a node that shrinks with nowhere to send work, and preemptible: %s, keeps %i of 4 tasks",
    async (preemptible, count) => {
      expect((await changed({ count: 4, preemptible }, { cpu: 3 })).tasks.running).toBe(count);
    },
  );

  test("a node that shrinks sheds only what no longer fits", async () => {
    const run = await changed({ count: 4, use: { cpu: 0.1 } }, { cpu: 3 }, { at: "1s", addNode: NODE });
    expect([run.migrations.completed, run.tasks.running]).toEqual([1, 4]);
  });
});

describe("force", () => {
  const db = (job = {}) =>
    submit("10s", "db", { ...SERVICE, resources: { cpu: 2 }, constraints: ["disk = ssd"], ...job });

  test("displaces no more than it must, and the displaced run on elsewhere", async () => {
    const steps = [submit(0, "web", { ...SERVICE, count: 4 }), { at: "1s", addNode: NODE }, db()];
    const run = await play({ nodes: [SSD], until: "30s", steps });
    expect([run.jobs.db.running, run.jobs.web.moves, run.jobs.web.starts]).toEqual([1, 2, 4]);
  });

  test("moves nothing in a cell that is simply full, and does not keep trying", async () => {
    const steps = [submit(0, "web", { ...SERVICE, count: 12 }), db(), submit("10s", "more", { duration: "1s" })];
    const full = await play({ nodes: [SSD, NODE, NODE], until: "1h", steps });
    const calm = await play({ nodes: [SSD, NODE, NODE], until: "1h", steps: steps.slice(0, 1) });
    expect(full.migrations).toMatchObject({ completed: 0, forced: 0 });
    expect(totalOf(full.messages) - totalOf(calm.messages)).toBeLessThan(20);
  });

  test("moves nothing when only some of the displaced would find a place", async () => {
    const steps = [submit(0, "web", { ...SERVICE, count: 4 }), { at: "1s", addNode: { cpu: 1 } }, db()];
    const run = await play({ nodes: [SSD], until: "10m", steps });
    expect([run.migrations.completed, run.jobs.db.pending]).toEqual([0, 1]);
    expect(run.placement.commits).toBeLessThan(60);
  });

  // The forced commit arrives at 11.35 s, and room is reserved for the displaced 0.3 s later.
  test.each([
    ["the node shrinks", { at: "11.4s", change: { node: "a-node-1", cpu: 3 } }],
    ["another task is leaving, with no place yet", { at: "11s", migrate: { job: "web", task: 0, to: "a-node-3" } }],
  ])("admits nothing on room that is not there, when meanwhile %s", async (_, step) => {
    const others = [
      { at: "5s", addNode: NODE },
      { at: "5s", addNode: { cpu: 0.5 } },
      { at: "9s", pause: "a-node-3", for: "20s" },
    ];
    const steps = [submit(0, "web", { ...SERVICE, count: 4 }), ...others, db(), step];
    const run = await play({ nodes: [SSD], until: "1m", network: { delay: "50ms" }, steps });
    expect([run.jobs.db.running, run.tasks.running]).toEqual([1, 5]);
  });

  test("gets a drained task onto the only other node that suits it", async () => {
    const steps = [
      submit(0, "web", { ...SERVICE, count: 4 }),
      { at: "1s", addNode: SSD },
      db(),
      { at: "11s", addNode: NODE },
      { at: "12s", drain: "a-node-2" },
    ];
    const run = await play({ nodes: [SSD], until: "40s", timing: { heartbeat: "2s" }, steps });
    expect(journey(run.stays("db"))).toEqual(["a-node-2 migrated", "a-node-1 running"]);
    expect([run.migrations.forced, run.tasks.running]).toEqual([1, 5]);
  });

  describe("for a task of an overloaded node", () => {
    const overloaded = (job, steps = [], policy = {}) =>
      play({
        nodes: [SSD],
        until: "2m",
        timing: { heartbeat: "2s" },
        policy,
        steps: [
          submit(0, "web", { ...SERVICE, count: 4 }),
          { at: "1s", addNode: SSD },
          db({ count: 2, ...job }),
          { at: "11s", addNode: NODE },
          { at: "1m", use: { job: "db", cpu: 3 } },
          ...steps,
        ],
      });

    test.each(["payoff", "score"])("ends the overload, with shedding by %s", async (shedding) => {
      const run = await overloaded({}, [], { shedding });
      expect([run.migrations.forced, run.jobs.db.moves, run.tasks.running]).toEqual([1, 1, 6]);
    });

    test("is not used for a spike", async () => {
      const run = await overloaded({}, [{ at: "62s", use: { job: "db", cpu: 2 } }]);
      expect(run.migrations.completed).toBe(0);
    });

    test("is not used for a task that is about to end", async () => {
      const run = await overloaded({ type: "batch", duration: "59s", estimate: "59s" });
      expect([run.jobs.db.moves, run.jobs.db.succeeded]).toEqual([0, 2]);
    });
  });
});

describe("drain", () => {
  test("says why each task stays, and moves it later when room appears", async () => {
    const steps = [
      submit(0, "pinned", { ...SERVICE, migration: "never" }),
      submit(0, "homeless", SERVICE),
      { at: "5s", drain: "a-node-1" },
      { at: "10s", restart: "a-node-1" },
      submit("20s", "new", SERVICE),
      { at: "30s", addNode: NODE },
    ];
    const { notes, stays } = await play({ nodes: [NODE], until: "1m", steps });
    expect(notes.map((note) => note.split("a-node-1: ")[1]).sort()).toEqual([
      "its job has migration: never",
      "no other node has room for it",
    ]);
    expect(journey(stays("homeless"))).toEqual(["a-node-1 migrated", "a-node-2 running"]);
    expect(journey(stays("new"))).toEqual(["a-node-2 running"]);
  });

  test("turns away a task that was already on its way, so that the node is empty when the command returns", async () => {
    const steps = [
      submit(0, "x", { ...SERVICE, resources: { memory: "1Gi" } }),
      { at: "1s", addNode: NODE },
      { at: "5s", migrate: { job: "x" } },
      { at: "8s", drain: "a-node-2" },
    ];
    expect(journey((await play({ nodes: [NODE], until: "1m", steps })).attempts)).toEqual(["a-node-1 running"]);
  });

  test("of every node at once moves nothing in circles", async () => {
    const steps = [submit(0, "web", { ...SERVICE, count: 4 }), { at: "5s", drain: ["a-node-1", "a-node-2"] }];
    const run = await play({ nodes: [NODE, NODE], until: "5m", steps });
    expect([run.migrations.completed, run.tasks.running]).toEqual([0, 4]);
  });
});

describe("rebalancing", () => {
  const crowded = (steps, scenario = {}) =>
    play({
      nodes: [{ count: 2, cpu: 8 }],
      until: "30m",
      timing: { heartbeat: "10s" },
      steps: [submit(0, "web", { ...SERVICE, count: 16 }), { at: "2m", addNode: { count: 2, cpu: 8 } }, ...steps],
      ...scenario,
    });
  const loadsOf = ({ attempts }) =>
    [1, 2, 3, 4].map((n) => attempts.filter(({ node, ended }) => node === `a-node-${n}` && !ended).length);

  test("new nodes attract work, each task moves once at most, and then all is still", async () => {
    const run = await crowded([]);
    expect(Math.max(...loadsOf(run)) - Math.min(...loadsOf(run))).toBeLessThanOrEqual(3);
    const arrivals = run.attempts.slice(16);
    expect(new Set(arrivals.map(({ task }) => task)).size).toBe(arrivals.length);
    expect(arrivals.at(-1).started).toBeLessThan(5 * 60);
  });

  test("waits for the command with rebalance: false", async () => {
    const run = await crowded([{ at: "20m", rebalance: true }], { policy: { rebalance: false } });
    expect(run.attempts[16].started).toBeGreaterThan(20 * 60);
    expect(Math.min(...loadsOf(run))).toBeGreaterThanOrEqual(2);
  });

  test("in a dry run names the moves and makes none", () => {
    const rig = new Rig({ policy: { rebalance: "false" } });
    rig.addNode("n1", { cores: 8 });
    rig.submit("web", { ...SERVICE, count: "8" });
    rig.pass(5);
    rig.addNode("n2", { cores: 8 });
    rig.pass(1);
    const planned = rig.ask("n1", { type: "RebalanceCommand", dryRun: true }, 5).moves;
    expect(rig.starts).toHaveLength(8);
    const made = rig.ask("n1", { type: "RebalanceCommand", dryRun: false }, 20).moves;
    expect(planned.map(({ to }) => to)).toEqual(["n2", "n2", "n2"]);
    expect(made.map(({ task }) => task)).toEqual(planned.map(({ task }) => task));
  });
});
