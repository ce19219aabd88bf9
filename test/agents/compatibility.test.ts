import { describe, expect, test } from "vitest";
import { verdictsFor } from "../../client/why.ts";
import { REAL_ROLES } from "../../harness/sim/roles.ts";
import { formatRefusal } from "../../protocol/node-view.ts";
import { settingsSchema } from "../../protocol/spec/settings.ts";
import { placeholderFor } from "../../protocol/wire/codec.ts";
import { journey, messagesIn, play, Rig, SERVICE, submit } from "./support.ts";

const NEW = { constraints: ["number(ghz) > 2.45"] };
const NODES = [{ count: 3, cpu: 2, labels: { ghz: "2.5" } }];

const listing = (rig) => rig.ask("@master/a", { type: "NodesQuery", offset: 0 });
const warningsOf = (rig, agent) =>
  rig.logs.filter((log) => log.agent === agent && log.level === "warn").map(({ text }) => text);

function playOutdated(agent, scenario, options) {
  return play({ cluster: { cells: [{ name: "a", nodes: NODES }], outdated: { agent } }, ...scenario }, options);
}

describe("a job with requirements", () => {
  test.each(["match", "negotiate", "sparrow", "hawk", "eagle", "pigeon"])(
    "runs only on a node that has them, under placement: %s",
    async (placement) => {
      const steps = [submit(0, "x", { count: 6, duration: "5s", ...NEW })];
      const run = await playOutdated(["a-node-1", "a-node-3"], { policy: { placement }, steps });
      expect(journey(run.stays("x"))).toEqual(Array(6).fill("a-node-2 succeeded"));
    },
  );

  test("does not move to a node that lacks them", async () => {
    const steps = [
      submit(0, "x", { ...SERVICE, ...NEW }),
      { at: "5s", migrate: { job: "x", to: "a-node-1" } },
      { at: "10s", drain: "a-node-2" },
      { at: "60s", upgrade: "a-node-3" },
    ];
    const run = await playOutdated(["a-node-1", "a-node-3"], { steps, until: "2m" });
    expect(journey(run.stays("x"))).toEqual(["a-node-2 migrated", "a-node-3 running"]);
  });

  test("waits for its cell's master too, and holds no other job up", async () => {
    const steps = [
      submit(0, "x", { duration: "1s", ...NEW }),
      submit("1s", "y", { duration: "1s" }),
      { at: "30s", upgrade: "a-master-1" },
    ];
    const { jobs } = await playOutdated("a-master-1", { steps });
    expect(jobs.x.completionSeconds).toBeCloseTo(31, 0);
    expect(jobs.y.completionSeconds).toBeCloseTo(1, 0);
  });

  test("is caught by the promise checks if a master ignores them", async () => {
    const startNode = (config, ports) => REAL_ROLES.startNode({ ...config, software: undefined }, ports);
    const steps = [submit(0, "x", { count: 6, duration: "5s", ...NEW })];
    const run = await playOutdated("a-node-1", { steps }, { roles: { startNode }, mayFail: true });
    expect(run.violations[0]).toMatchObject({ promise: 3, detail: expect.stringContaining("decimal-constraints") });
  });
});

describe("a message that cannot be read", () => {
  /** The role's ports, with `change` between the bus and what it hears. */
  const hearing = (role, change) => (config, ports) => {
    const listen = (address, receive) => ports.bus.listen(address, (envelope) => receive(change(envelope)));
    return REAL_ROLES[role](config, { ...ports, bus: { send: (envelope) => ports.bus.send(envelope), listen } });
  };
  const steps = [submit(0, "x", { count: 12, duration: "5s" })];

  test("of an unknown type is passed over, and the session goes on", async () => {
    const isAdvice = ({ message }) => message.type === "ReportsRecorded";
    const later = (envelope) => placeholderFor({ ...envelope, message: { type: "Later" } }, "")[0];
    const roles = { startNode: hearing("startNode", (envelope) => (isAdvice(envelope) ? later(envelope) : envelope)) };
    const run = await play({ nodes: [{ cpu: 2 }], timing: { heartbeat: "2s" }, steps }, { roles, trace: true });
    expect(run.jobs.x).toMatchObject({ starts: 12, succeeded: 12 });
    expect(messagesIn(run.trace, "ReportsRecorded").length).toBeGreaterThan(3);
    expect(messagesIn(run.trace, "JoinResponse").filter(({ to }) => to === "a-node-1")).toHaveLength(1);
  });

  test.each([
    ["startNode", "TaskMigrationProcessRequest"],
    ["startLocalMaster", "NodeUpdate"],
    ["startLocalMaster", "LaunchRequest"],
    ["startGlobalMaster", "CellUpdate"],
  ])("at %s, of type %s, starts a new session, and loses nothing", async (role, type) => {
    let count = 0;
    const garble = (envelope) =>
      envelope.message.type === type && ++count === 3 ? placeholderFor(envelope, "x")[0] : envelope;
    const run = await play(
      { nodes: [{ cpu: 2 }], timing: { heartbeat: "2s" }, steps },
      { roles: { [role]: hearing(role, garble) } },
    );
    expect(run.jobs.x).toMatchObject({ starts: 12, succeeded: 12 });
    expect(run.jobs.x.completionSeconds).toBeLessThan(36);
    expect(run.logs.filter(({ text }) => text.includes(`cannot read a message`))).toHaveLength(1);
  });

  test.each([
    ["startNode", "TaskMigrationProcessRequest"],
    ["startLocalMaster", "NodeUpdate"],
    ["startGlobalMaster", "CellUpdate"],
  ])("at %s, in every %s, costs about one session a heartbeat", async (role, type) => {
    const garble = (envelope) => (envelope.message.type === type ? placeholderFor(envelope, "x")[0] : envelope);
    const scenario = { nodes: [{ cpu: 2 }], timing: { heartbeat: "2s" }, steps, until: "1m" };
    const run = await play(scenario, { roles: { [role]: hearing(role, garble) }, trace: true });
    expect(messagesIn(run.trace, "JoinRequest").length).toBeLessThan(70);
  });

  test("is logged before the loss of the session, and doubles the pause between requests to join", async () => {
    const askedAtMs = [];
    let isDamaged = false;
    const startNode = (config, ports) => {
      const send = (envelope) => {
        if (isDamaged && envelope.message.type === "JoinRequest") askedAtMs.push(ports.clock.nowMs());
        else ports.bus.send(envelope);
      };
      const garble = (envelope) => {
        if (envelope.message.type !== "ReportsRecorded") return envelope;
        isDamaged = true;
        return placeholderFor(envelope, "x")[0];
      };
      const bus = { send, listen: (address, receive) => ports.bus.listen(address, receive) };
      return hearing("startNode", garble)(config, { ...ports, bus });
    };
    const scenario = { nodes: [{ cpu: 2 }], timing: { heartbeat: "2s" }, steps, until: "7s" };
    const { logs } = await play(scenario, { roles: { startNode }, mayFail: true });
    expect(askedAtMs[1] - askedAtMs[0]).toBe(400);
    const texts = logs.flatMap(({ text }) => text.match(/cannot read a message|lost touch/) ?? []);
    expect(texts).toEqual(["cannot read a message", "lost touch"]);
  });
});

describe("policies that cannot work together", () => {
  const settings = (policy) => settingsSchema.parse({ policy });

  test.each([
    ["startGlobalMaster", "global", { placement: "sparrow" }, /lacks the policy "placement: sparrow" that global has/],
    ["startLocalMaster", "master", { admission: "flex" }, /lacks the policy "admission: flex" that master has/],
  ])("are named by the node, its master and the list of nodes, until %s is put right", (role, name, policy, text) => {
    const rig = new Rig();
    rig.addNode("n1");
    rig.start(role, name, { settings: settings(policy) });
    rig.pass(5);
    expect(listing(rig).details[0].warnings).toEqual([expect.stringMatching(text)]);
    for (const agent of ["n1", "master"]) expect(warningsOf(rig, agent)).toContainEqual(expect.stringMatching(text));
    expect(warningsOf(rig, "global")).toContainEqual(expect.stringContaining("give every agent the same policy"));
    rig.start(role, name);
    rig.pass(5);
    expect(listing(rig)).toMatchObject({ details: [{ warnings: [] }], warnings: [] });
  });

  test("do not include those that each agent may choose for itself", () => {
    const rig = new Rig({ policy: { placement: "negotiate", sync: {} } });
    rig.addNode("n1", { settings: settings({ admission: "usage", rebalance: false }) });
    rig.pass(5);
    expect(rig.logs.filter(({ level }) => level === "warn")).toEqual([]);
  });
});

describe("a sick node", () => {
  test.each(["replace", "stop", "wait"])("costs no job a retry, under onDisconnect: %s", async (onDisconnect) => {
    const jobs = Array.from({ length: 60 }, (_, index) =>
      submit("1s", `job${index}`, { duration: "2s", onDisconnect }),
    );
    const steps = [{ at: "0.5s", degrade: { node: "a-node-1", fullDisk: true } }, ...jobs];
    const run = await play({ nodes: [{ count: 2, cpu: 4 }], steps }, { trace: true });
    expect(run.tasks).toMatchObject({ succeeded: 60, failed: 0 });
    expect(JSON.stringify(messagesIn(run.trace, "NodeUpdate"))).toContain("neverStarted");
  });

  test("says why it takes no work, and comes back by itself", () => {
    const rig = new Rig();
    const problems = [{ check: "disk", detail: "its disk is full" }];
    const node = rig.addNode("n1", { problems });
    rig.submit("x", { duration: "1s" });
    rig.pass(5);
    const { job } = rig.status("x");
    const [{ verdict, refusal }] = verdictsFor({ nodes: listing(rig).nodes }, job.needs);
    expect([job.state, verdict, formatRefusal(refusal)]).toEqual(["pending", "not now", "is sick: its disk is full"]);
    expect(warningsOf(rig, "n1")).toEqual(["this node takes no work, as it is sick: its disk is full"]);
    problems.pop();
    node.refresh();
    rig.pass(2);
    expect(rig.status("x").job.state).toBe("succeeded");
  });
});

test("a task that was cut off for longer than retention is stopped, also after a compaction and a takeover", async () => {
  const steps = [
    submit(0, "web", { ...SERVICE, constraints: ["node = a-node-1"] }),
    { at: "5s", partition: "a-node-1", for: "20m" },
    { at: "1m", cancel: "web" },
    submit("2m", "churn", { count: 1500, duration: "10ms" }),
    { at: "15m", restart: "global-1" },
  ];
  const scenario = { nodes: [{ count: 2, cpu: 4 }], timing: { heartbeat: "2s", retention: "2m" }, steps, until: "22m" };
  const run = await play(scenario, { validate: false });
  expect(journey(run.stays("web"))).toEqual(["a-node-1 lost"]);
});
