import { describe, expect, test } from "vitest";
import { limits } from "../../protocol/limits.ts";
import { messagesIn, play, Rig, SERVICE, submit } from "./support.ts";

const totalOf = (messages) => Object.values(messages).reduce((sum, count) => sum + count, 0);

describe("a waiting job", () => {
  test("is told how many jobs are ahead of it, and which cells keep their last room for short jobs", () => {
    const rig = new Rig({ policy: { order: "fifo", shortReserve: "50%" } });
    rig.addNode("n1");
    for (const id of ["running", "first", "second"]) {
      rig.submit(id, { duration: "1h" });
      rig.pass(1);
    }
    expect(rig.status("second").wait).toEqual({ kind: "room", jobsAhead: 1, reservedCells: ["a"], barredNodes: [] });
  });

  test("is told when its service will start again", () => {
    const rig = new Rig();
    rig.addNode("n1");
    rig.submit("web", { type: "service", duration: "1s" });
    rig.pass(3.5);
    expect(rig.status("web").wait).toEqual({ kind: "back-off", remainingMs: expect.closeTo(1500, -3) });
  });

  test("can list a node that has fallen silent", () => {
    const rig = new Rig();
    for (const name of ["n1", "n2"]) rig.addNode(name);
    rig.pass(1);
    rig.crash("n2");
    rig.pass(60);
    const { nodes } = rig.ask("@master/a", { type: "NodesQuery", offset: 0 });
    expect(nodes.map(({ name, state }) => `${name} ${state}`)).toEqual(["n1 ready", "n2 silent"]);
  });

  test("that fits nowhere causes no messages", async () => {
    const messagesWith = async (...steps) =>
      totalOf((await play({ nodes: [{ cpu: 1 }], until: "6h", steps })).messages);
    const picky = submit("1s", "picky", { duration: "1s", constraints: ["disk = ssd"] });
    const wide = submit("1s", "wide", { duration: "1s", resources: { cpu: 2 } });
    expect((await messagesWith(picky, wide)) - (await messagesWith())).toBeLessThan(10);
  });

  test("that fits nowhere does not slow another master's jobs, however urgent it is", async () => {
    const steps = [
      submit(0, "never", { queue: "one", priority: "production", duration: "1s", constraints: ["disk = ssd"] }),
      submit(0, "x", { queue: "two", count: 40, duration: "1s" }),
    ];
    const { jobs } = await play({
      nodes: [{ cpu: 1 }],
      globalMasters: 2,
      queues: [{ name: "one" }, { name: "two" }],
      steps,
    });
    expect(jobs.x.completionSeconds).toBeLessThan(40.5);
  });
});

test("a finished task causes as many messages with 500 jobs waiting as with 30", async () => {
  const messagesWith = async (jobs) => {
    const workload = [{ format: "generate", jobs, every: "0s", duration: "1s" }];
    const { trace } = await play({ nodes: [{ cpu: 1 }], until: "20s", workload }, { trace: true });
    return trace.filter(({ time }) => time > 0.5).length;
  };
  expect(await messagesWith(500)).toBe(await messagesWith(30));
});

test("of two nodes that race for a third's last room, one gets it", async () => {
  const steps = [
    submit(0, "web", { ...SERVICE, count: 2 }),
    { at: "1s", addNode: { cpu: 1 } },
    { at: "5s", drain: ["a-node-1", "a-node-2"] },
  ];
  const run = await play({ nodes: [{ count: 2 }], until: "1m", steps });
  expect(run.migrations).toMatchObject({ completed: 1, refused: 1 });
  expect(run.tasks.running).toBe(2);
});

test("a service's count stays steady when messages are late and repeated", async () => {
  const network = { delay: "300ms", jitter: "200ms", duplicate: "20%", reorder: "20%", lateBy: "2s" };
  const run = await play({
    nodes: [{ count: 3, cpu: 4 }],
    network,
    until: "2m",
    steps: [submit(0, "web", { ...SERVICE, count: 6 })],
  });
  expect(run.jobs.web).toMatchObject({ starts: 6, running: 6 });
});

test("a node stops at its limit of tasks, lists them in pages, and its heartbeats stay empty", async () => {
  const job = { count: limits.tasksPerNode + 1, duration: "1h", resources: { cpu: "1m" } };
  const steps = [submit(0, "x", job), { at: "2s", restart: "a-master-1" }];
  const run = await play({ nodes: [{ cpu: 4 }], until: "5s", steps }, { trace: true, validate: false });
  expect(run.jobs.x).toMatchObject({ starts: limits.tasksPerNode, pending: 1 });
  expect(Math.max(...messagesIn(run.trace, "NodeUpdate").map(({ body }) => body.stays.length))).toBe(limits.pageRows);
  expect(Object.keys(messagesIn(run.trace, "Heartbeat").at(-1).body)).toEqual(["beat", "wallMs"]);
});
