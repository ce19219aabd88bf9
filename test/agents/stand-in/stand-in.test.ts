import { describe, expect, test } from "vitest";
import { startLocalMaster } from "../../../agents/local-master/start.ts";
import { standInName } from "../../../agents/stand-in/names.ts";
import { nameSchema } from "../../../protocol/spec/scalars.ts";
import { simulate } from "../../support/simulate.ts";
import { journey, messagesIn, play, SERVICE, submit } from "../support.ts";

const DEDICATED = ["global-1", "a-master-1", "a-broker-1"];
const bareCell = (name, count) => ({ name, masters: 0, brokers: 0, nodes: [{ count, cpu: 4 }] });
const nodesAlone = (count) => ({ globalMasters: 0, cells: [bareCell("a", count)] });
const besideDedicated = { nodes: [{ count: 6, cpu: 4 }] };

/** Plays with stand-ins on. `holders(role, seconds)` gives the nodes that last said that they hold the role. */
async function playWith(scenario, options) {
  const run = await play({ policy: { standIn: true }, ...scenario }, options);
  const changes = run.logs.flatMap(({ time, agent, text }) => {
    const [, ended, role] = /^(no longer )?standing in as (.*)$/.exec(text) ?? [];
    return role ? { time, agent, role, isHeld: !ended } : [];
  });
  const holders = (role, seconds = Number.POSITIVE_INFINITY) => {
    const said = changes.filter((change) => change.role === role && change.time <= seconds);
    return [...new Map(said.map(({ agent, isHeld }) => [agent, isHeld]))].flatMap(([agent, isHeld]) =>
      isHeld ? agent : [],
    );
  };
  const taken = (role) => changes.filter((change) => change.role === role && change.isHeld);
  return { ...run, changes, holders, taken };
}

/** Runs are repeatable, so a shorter one shows who will lead. */
async function leaderAt(seconds, scenario, role = "local-master") {
  const steps = scenario.steps.filter(({ at }) => Number.parseFloat(at) <= seconds);
  return (await playWith({ ...scenario, steps, until: `${seconds}s` })).taken(role).at(-1).agent;
}

describe("nodes alone", () => {
  test("start work within 10 s of each leader's death, down to the last node", async () => {
    const scenario = { ...nodesAlone(5), steps: [submit("0s", "at0", { duration: "1s" })] };
    for (const seconds of [20, 40, 60, 80]) {
      const kill = await leaderAt(seconds - 1, scenario);
      scenario.steps.push({ at: `${seconds}s`, kill }, submit(`${seconds}s`, `at${seconds}`, { duration: "1s" }));
    }
    const { stays } = await playWith(scenario);
    for (const seconds of [0, 20, 40, 60, 80]) expect(stays(`at${seconds}`)[0].started - seconds).toBeLessThan(10);
  });

  describe("and the tasks of the node that led", () => {
    const everywhere = (onDisconnect) => submit("5s", onDisconnect, { ...SERVICE, count: 3, onDisconnect });
    const scenario = { ...nodesAlone(3), steps: ["replace", "stop", "wait"].map(everywhere), until: "1m" };
    const restartsIn = async (...faults) => {
      const { attempts } = await playWith({ ...scenario, steps: [...scenario.steps, ...faults] });
      return attempts.filter(({ started }) => started > 10).map(({ job, started }) => [job, started - 20]);
    };

    test("are replaced within 15 s if copies may overlap, and else once every lease has run out", async () => {
      const restarts = await restartsIn({ at: "20s", kill: await leaderAt(19, scenario) });
      const { replace, stop, wait } = Object.fromEntries(restarts);
      expect(replace).toBeGreaterThan(12);
      expect(replace).toBeLessThan(15);
      expect(stop).toBeGreaterThan(26);
      expect(wait).toBeUndefined();
    });

    test("run on if it is back within 12 s, or if NATS was away for all", async () => {
      const pause = await leaderAt(19, scenario);
      const replaced = async (...faults) => (await restartsIn(...faults)).filter(([job]) => job === "replace");
      expect(await replaced({ at: "20s", pause, for: "11.5s" })).toEqual([]);
      expect(await replaced({ at: "20s", outage: "nats", for: "20s" }, { at: "20s", pause, for: "32s" })).toEqual([]);
    });
  });

  test.each(["match", "negotiate"])(
    "start within 15 s what a live global master sent to a dead leader, by %s",
    async (placement) => {
      const scenario = { cells: [bareCell("a", 3)], policy: { standIn: true, placement }, steps: [] };
      const steps = [
        { at: "20s", kill: await leaderAt(19, scenario) },
        submit("20s", "x", { count: 6, duration: "1s" }),
      ];
      const { jobs, stays } = await playWith({ ...scenario, steps });
      expect(jobs.x).toMatchObject({ starts: 6, succeeded: 6 });
      expect(Math.max(...stays("x").map(({ started }) => started))).toBeLessThan(20 + 15);
    },
  );

  test("replace a dead leader on time, though a dedicated master starts meanwhile", async () => {
    const steps = [{ at: 0, kill: "a-master-1", for: "26s" }];
    const scenario = { globalMasters: 0, cells: [{ ...bareCell("a", 3), masters: 1 }], steps };
    const kill = await leaderAt(19, scenario);
    const { logs } = await playWith({ ...scenario, steps: [...steps, { at: "20s", kill }], until: "40s" });
    const { time } = logs.find(({ agent, text }) => agent === "a-master-1" && text === "leading");
    expect(time).toBeLessThan(20 + 8.5);
  });

  test("leave the roles with a node that they bar, as a new master would forget the bar", async () => {
    const scenario = { ...nodesAlone(3), steps: [] };
    const node = await leaderAt(19, scenario);
    const jobs = ["x", "y"].map((name) => submit("21s", name, { count: 30, duration: "2s", retries: 9 }));
    const steps = [{ at: "20s", degrade: { node, failLaunches: true } }, ...jobs];
    const { taken, trace } = await playWith({ ...scenario, steps }, { trace: true });
    expect(messagesIn(trace, "NodeRestriction").at(-1)).toMatchObject({ to: node, body: { isBarred: true } });
    expect(taken("local-master")).toHaveLength(1);
  });

  test("keep both masters on one node, however late their messages", async () => {
    for (const seed of [1, 2, 3, 4]) {
      const scenario = { ...nodesAlone(4), seed, network: { jitter: "20ms" }, steps: [] };
      const steps = [{ at: "20s", kill: await leaderAt(19, scenario) }];
      const { taken } = await playWith({ ...scenario, steps, until: "30s" }, { validate: false });
      const [local, global] = ["local-master", "global-master"].map((role) => taken(role).map(({ agent }) => agent));
      expect(local).toHaveLength(2);
      expect(global).toEqual(local);
    }
  });

  test("get a master again when the leader and its standbys die together", async () => {
    const kill = (await playWith({ ...nodesAlone(6), until: "19s" })).holders("broker");
    expect(kill).toHaveLength(3);
    const steps = [{ at: "20s", kill }, submit("20s", "x", { duration: "1s" })];
    expect((await playWith({ ...nodesAlone(6), steps })).stays("x")[0].started).toBeLessThan(20 + 26);
  });

  test("in several cells have a local master each, and one global master", async () => {
    const cells = ["a", "b", "c"].map((name) => bareCell(name, 4));
    const scenario = { globalMasters: 0, cells, steps: [] };
    const kill = await leaderAt(19, scenario, "global-master");
    const steps = [{ at: "20s", kill }, submit("20s", "x", { count: 44, duration: "10s" })];
    const { stays, holders, taken } = await playWith({ ...scenario, steps });
    expect(
      holders("local-master", 19)
        .map((name) => name[0])
        .sort(),
    ).toEqual(["a", "b", "c"]);
    expect(taken("global-master")).toHaveLength(2);
    expect(Math.max(...stays("x").map(({ started }) => started))).toBeLessThan(30);
  });

  test.each(["drain", "shutdown"])("pass the roles on within 2 s after a %s of the leader", async (verb) => {
    const scenario = { ...nodesAlone(5), steps: [] };
    const leader = await leaderAt(19, scenario);
    const { holders } = await playWith({ ...scenario, until: "40s", steps: [{ at: "20s", [verb]: leader }] });
    for (const role of ["local-master", "global-master"]) expect(holders(role, 22)).toHaveLength(1);
    for (const role of ["local-master", "global-master", "broker"]) expect(holders(role, 22)).not.toContain(leader);
    expect(holders("broker")).toHaveLength(3);
  });

  test("take the roles from a sick node", async () => {
    const leader = await leaderAt(19, { ...nodesAlone(2), steps: [] });
    const steps = [{ at: "20s", degrade: { node: leader, fullDisk: true } }];
    const { holders } = await playWith({ ...nodesAlone(2), until: "30s", steps });
    expect(holders("local-master")).toEqual([leader === "a-node-1" ? "a-node-2" : "a-node-1"]);
  });

  test("keep a master when all are drained", async () => {
    const steps = [{ at: "20s", drain: ["a-node-1", "a-node-2", "a-node-3"] }];
    const { holders } = await playWith({ ...nodesAlone(3), until: "1m", steps });
    for (const role of ["local-master", "global-master"]) expect(holders(role)).toHaveLength(1);
  });

  test("keep a task that moved to them before their cell had any master", async () => {
    const cells = [{ name: "a", nodes: [{ cpu: 1 }] }, bareCell("b", 8)];
    const steps = [
      submit(0, "x", { duration: "30s", migration: "checkpoint" }),
      { at: "100ms", migrate: { job: "x", to: "b-node-8" } },
    ];
    // The global master's question about the task then comes before the node has joined.
    const late = { at: "900ms", pause: "b-node-8", for: "4s" };
    const { stays } = await playWith({
      cells,
      policy: { standIn: true, bandwidth: "10GB/s" },
      steps: [...steps, late],
    });
    expect(journey(stays("x"))).toEqual(["a-node-1 migrated", "b-node-8 succeeded"]);
  });

  test("are refused in a scenario without the policy", async () => {
    await expect(play(nodesAlone(3))).rejects.toThrow("globalMasters: must be at least 1, unless policy.standIn");
  });
});

describe("beside dedicated agents", () => {
  test("three nodes stand by, and take up no role", async () => {
    const { changes, trace } = await playWith(
      { ...besideDedicated, timing: { heartbeat: "2s" }, until: "1m" },
      { trace: true },
    );
    expect(changes).toEqual([]);
    expect(messagesIn(trace, "StandInNomination").map(({ body }) => body.rank)).toEqual([0, 1, 2]);
  });

  test("each role is taken once and handed back once, and no task notices", async () => {
    const steps = [
      submit(0, "db", { ...SERVICE, count: 6, onDisconnect: "stop" }),
      submit(0, "x", { count: 400, duration: "3s" }),
      { at: "10s", kill: DEDICATED, for: "30s" },
    ];
    const { jobs, holders, taken, changes } = await playWith({ ...besideDedicated, steps });
    expect(["local-master", "global-master", "broker"].map((role) => taken(role).length)).toEqual([1, 1, 3]);
    for (const role of ["local-master", "global-master"]) expect(holders(role, 40.1)).toEqual([]);
    expect(holders("broker", 42.1)).toEqual([]);
    expect(changes.at(-1).time).toBeLessThan(42.1);
    expect(jobs).toMatchObject({ db: { starts: 6 }, x: { starts: 400, succeeded: 400 } });
  });

  test.each(["kill", "shutdown"])("a dedicated standby comes first after a %s", async (verb) => {
    const steps = [{ at: "10s", [verb]: ["global-1", "a-master-1"] }, submit("11s", "x", { duration: "20s" })];
    const { changes } = await playWith({ ...besideDedicated, masters: 2, globalMasters: 2, steps });
    expect(changes).toEqual([]);
  });

  test("a dedicated master that cannot reach the ledger is given nothing", async () => {
    const startsCutOff = (config, ports) => {
      const ledger = { watch: ports.ledger.watch.bind(ports.ledger), write: () => {} };
      return startLocalMaster(config, config.standIn ? ports : { ...ports, ledger });
    };
    const scenario = { ...besideDedicated, timing: { heartbeat: "2s" }, until: "1m" };
    const { changes } = await playWith(scenario, { roles: { startLocalMaster: startsCutOff } });
    expect(changes).toMatchObject([{ role: "local-master", isHeld: true }]);
  });

  test("an older local master is told nothing, and is still replaced", async () => {
    const cluster = { cells: [{ name: "a", ...besideDedicated }], outdated: { agent: "a-master-1" } };
    const steps = [{ at: "10s", kill: DEDICATED }, submit("10s", "x", { duration: "1s" })];
    const { attempts, trace } = await simulate({ cluster, policy: { standIn: true }, steps });
    expect(messagesIn(trace, "StandInUpdate").filter(({ to }) => to === "a-master-1")).toEqual([]);
    expect(attempts[0].started).toBeLessThan(10 + 30);
  });

  test("without the policy, nothing is said of stand-ins", async () => {
    const { messages } = await play({ ...besideDedicated, until: "1m", steps: [{ at: "10s", kill: DEDICATED }] });
    expect(Object.keys(messages).filter((type) => type.startsWith("StandIn"))).toEqual([]);
  });
});

test.each([
  ["a cold start", []],
  ["an outage of NATS", [{ at: "10s", outage: "nats", for: "30s" }]],
  ["an outage of the ledger", [{ at: "10s", outage: "ledger", for: "30s" }]],
])("of 200 nodes only a few ever compete for the lease, in %s", async (_, faults) => {
  const competing = new Set();
  const counting = (config, ports) => {
    competing.add(config.name);
    return startLocalMaster(config, ports);
  };
  const steps = [...faults, submit(faults.length > 0 ? "40s" : 0, "x", { duration: "1s" })];
  const options = { validate: false, roles: { startLocalMaster: counting } };
  const { tasks } = await playWith({ ...nodesAlone(200), network: { delay: "5ms" }, steps }, options);
  expect(tasks.succeeded).toBe(1);
  expect(competing.size).toBeLessThanOrEqual(5);
});

test("the agents of nodes with the longest names have valid names that differ", () => {
  const names = ["1", "2"].map((last) => standInName("n".repeat(199) + last, "local-master"));
  expect(new Set(names.map((name) => nameSchema.parse(name))).size).toBe(2);
});
