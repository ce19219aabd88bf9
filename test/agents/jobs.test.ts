import { describe, expect, test } from "vitest";
import { journey, messagesIn, play, Rig, SERVICE, submit } from "./support.ts";

describe("placement", () => {
  test("a negotiation goes from the broker through offers to one commit, under one id", async () => {
    const steps = [submit("1s", "web", SERVICE)];
    const { trace } = await play({ nodes: [{ count: 3, cpu: 2 }], steps, until: "2s" }, { trace: true });
    const [{ id }] = messagesIn(trace, "GetCandidateNodesRequest");
    expect(trace.filter((record) => record.id === id).map(({ type }) => type)).toEqual([
      "GetCandidateNodesRequest",
      "GetCandidateNodesResponse",
      ...Array(3).fill("TaskMigrationRequest"),
      ...Array(3).fill("TaskMigrationAcceptanceResponse"),
      "TaskMigrationProcessRequest",
      "TaskMigrationProcessConfirmationResponse",
    ]);
  });

  test.each(["match", "negotiate"])(
    "by %s, 200 tasks on six cores each run once, with no core idle",
    async (placement) => {
      const steps = [1, 2, 3, 4].map((client) => submit(0, `job${client}`, { count: 50, duration: "1s" }));
      const run = await play({ nodes: [{ count: 3, cpu: 2 }], policy: { placement }, steps });
      expect([run.attempts.length, run.tasks.succeeded]).toEqual([200, 200]);
      expect(run.simulatedSeconds).toBeLessThan(35);
    },
  );

  test.each(["match", "negotiate"])("by %s, spread uses every node and tight packing few", async (placement) => {
    const nodesUsed = async (packing) => {
      const steps = Array.from({ length: 8 }, (_, index) => submit(`${index + 1}s`, "x", { duration: "30s" }));
      const { attempts } = await play({ nodes: [{ count: 8, cpu: 4 }], policy: { placement, packing }, steps });
      return new Set(attempts.map(({ node }) => node)).size;
    };
    expect(await nodesUsed("spread")).toBe(8);
    expect(await nodesUsed("tight")).toBeLessThanOrEqual(3);
  });

  test("each broker advises on nodes that reported to another", async () => {
    const cells = [{ name: "a", brokers: 3, nodes: [{ count: 9, cpu: 8 }] }];
    const steps = [submit("1s", "web", { ...SERVICE, count: 12 })];
    const { trace } = await play({ cells, steps, until: "2s" }, { trace: true });
    const answers = messagesIn(trace, "GetCandidateNodesResponse");
    expect(new Set(answers.map(({ from }) => from)).size).toBe(3);
    expect(answers.map(({ body }) => body.candidates.length)).toEqual(Array(12).fill(9));
  });

  test("a service is placed while no broker is alive", async () => {
    const steps = [{ at: "1s", kill: "a-broker-1" }, submit("2s", "web", SERVICE)];
    expect((await play({ nodes: [{ cpu: 2 }], steps, until: "4s" })).tasks.running).toBe(1);
  });

  test("a node that refuses a commit costs the task no retry", async () => {
    const steps = [
      // The node shrinks while the launch is on its way.
      submit("1s", "x", { duration: "1s", resources: { cpu: 2 } }),
      { at: "1450ms", change: { node: "a-node-1", cpu: 1 } },
      { at: "5s", addNode: { cpu: 2 } },
    ];
    const run = await play({ nodes: [{ cpu: 2 }], network: { delay: "100ms" }, steps });
    expect(run.placement.refusedCommits).toBe(1);
    expect(run.stays("x")).toMatchObject([{ attempt: 1, node: "a-node-2", outcome: "succeeded" }]);
  });

  test("a countable resource runs as many tasks at once as there are units", async () => {
    const nodes = [{ cpu: 8, resources: { licence: 2 } }, { cpu: 8 }];
    const steps = [submit(0, "x", { count: 4, duration: "10s", resources: { licence: 1 } })];
    const { attempts } = await play({ nodes, steps });
    expect(attempts.map(({ started }) => Math.floor(started))).toEqual([0, 0, 10, 10]);
  });

  test.each([
    ["a node joins", { addNode: { cpu: 4, labels: { disk: "ssd" } } }],
    ["a node gains the label", { change: { node: "a-node-1", labels: { disk: "ssd" } } }],
    ["a node grows", { change: { node: "a-node-2", cpu: 4 } }],
    ["a node gains the memory", { change: { node: "a-node-4", memory: "8Gi" } }, { memory: "4Gi" }],
    ["a node gains a GPU", { change: { node: "a-node-4", gpu: 1 } }, { gpu: 1 }],
    ["a drain is undone", { undrain: "a-node-3" }],
  ])("work that fits nowhere starts at once when %s", async (_, step, resources = {}) => {
    const ssd = { labels: { disk: "ssd" } };
    const nodes = [
      { cpu: 4 },
      { cpu: 1, ...ssd },
      { cpu: 4, ...ssd },
      { cpu: step.change?.node === "a-node-4" ? 4 : 1, ...ssd },
    ];
    const job = { duration: "1s", resources: { cpu: 2, ...resources }, constraints: ["disk = ssd"] };
    const steps = [{ at: "1s", drain: "a-node-3" }, submit("2s", "x", job), { at: "100s", ...step }];
    const [stay] = (await play({ nodes, steps, until: "110s" })).attempts;
    expect(stay?.started).toBeCloseTo(100, 1);
  });

  test("a waiting array of a million tasks costs no more messages than one of a hundred", async () => {
    const messagesFor = async (count) => {
      const steps = [submit(0, "x", { count, duration: "10s" }), { at: "25s", cancel: "x" }];
      const run = await play({ nodes: [{ count: 2, cpu: 4 }], steps });
      expect(run.jobs.x).toMatchObject({ succeeded: 16, cancelled: count - 16 });
      return run.messages;
    };
    expect(await messagesFor(1_000_000)).toEqual(await messagesFor(100));
  });
});

describe("failure", () => {
  test("a task is tried once more than its retries, on another node each time", async () => {
    const steps = [submit(0, "x", { duration: "1s", exitCode: 3, retries: 2 })];
    const { tasks, attempts } = await play({ nodes: [{ count: 3 }], steps });
    expect(tasks.failed).toBe(1);
    expect(attempts.map(({ node }) => node).sort()).toEqual(["a-node-1", "a-node-2", "a-node-3"]);
  });

  test("a retry does not wait for another node when there is none", async () => {
    const steps = [submit(0, "x", { duration: "1s", exitCode: 3, retries: 5 })];
    const run = await play({ nodes: [{ cpu: 1 }], steps });
    expect(run.attempts).toHaveLength(6);
    expect(run.simulatedSeconds).toBeLessThan(7);
  });

  test("a service that keeps ending waits twice as long each time, up to a minute", async () => {
    const steps = [submit(0, "web", { type: "service", duration: "1s", exitCode: 1 })];
    const { attempts } = await play({ nodes: [{ cpu: 1 }], steps, until: "200s" });
    const waits = attempts.slice(1).map(({ started }, index) => Math.round(started - attempts[index].ended));
    expect(waits).toEqual([1, 2, 4, 8, 16, 32, 60, 60]);
  });

  test("a time-out ends a task on time, although its node agent restarted, and costs a retry", async () => {
    const steps = [
      submit(0, "x", { duration: "1h", timeout: "20s", retries: 1 }),
      { at: "5s", crash: "a-node-1", for: "3s" },
    ];
    const { attempts, tasks } = await play({ nodes: [{ cpu: 1 }], steps });
    expect(attempts.map(({ started, ended }) => Math.round(ended - started))).toEqual([20, 20]);
    expect(tasks.failed).toBe(1);
  });
});

describe("after", () => {
  const federation = { nodes: [{ cpu: 4 }], globalMasters: 2, queues: [{ name: "one" }, { name: "two" }] };

  test("a job starts when the last of its parents has succeeded, in whichever master's queue", async () => {
    const steps = [
      submit(0, "quick", { queue: "two", duration: "5s" }),
      submit(0, "slow", { queue: "one", duration: "100s" }),
      submit(0, "child", { queue: "two", duration: "1s", after: ["quick", "slow"] }),
      submit("200s", "late", { queue: "one", duration: "1s", after: ["child"] }),
    ];
    const { stays } = await play({ ...federation, steps });
    expect(stays("child")[0].started).toBeCloseTo(stays("slow")[0].ended, 1);
    expect(stays("late")[0].started).toBeCloseTo(200, 1);
  });

  test.each(["global-1", "global-2"])("it holds when %s dies in between", async (kill) => {
    const steps = [
      submit(0, "parent", { queue: "one", duration: "30s" }),
      submit(0, "child", { queue: "two", duration: "1s", after: ["parent"] }),
      { at: "20s", kill },
    ];
    const { stays } = await play({ ...federation, steps });
    expect(stays("child")[0].started).toBeGreaterThan(30);
    expect(stays("child")[0].started).toBeLessThan(35);
  });

  test("a failed parent cancels its descendants, and each says why", () => {
    const rig = new Rig();
    rig.addNode("n1");
    rig.submit("parent", { duration: "5s", exitCode: "1" });
    rig.submit("child", { duration: "1s", after: ["parent"] });
    rig.submit("grandchild", { duration: "1s", after: ["child"] });
    rig.pass(1);
    expect(rig.status("child").wait).toEqual({ kind: "after", jobs: ["parent"] });
    rig.pass(5);
    expect(["child", "grandchild"].map((id) => rig.status(id).job)).toMatchObject([
      { state: "cancelled", cancellation: "it was to run after job parent, which failed" },
      { state: "cancelled", cancellation: "it was to run after job child, which was cancelled" },
    ]);
    expect(rig.starts).toHaveLength(1);
  });
});

describe("cancel", () => {
  const slow = { nodes: [{ count: 2, cpu: 2 }], network: { delay: "10ms" }, until: "30s" };

  test.each(["match", "negotiate"])("at any moment of a placement by %s leaves nothing running", async (placement) => {
    const startCounts = new Set();
    for (let ms = 0; ms <= 150; ms += 15) {
      // The scenario's user cancels only what is acknowledged, which takes 20 ms.
      const steps = [submit("1s", "x", { count: 6, duration: "1h" }), { at: `${1021 + ms}ms`, cancel: "x" }];
      const run = await play({ ...slow, policy: { placement }, steps });
      expect(run.tasks.cancelled).toBe(6);
      for (const { ended } of run.attempts) expect(ended).toBeLessThan(2);
      startCounts.add(run.attempts.length);
    }
    expect(startCounts).toContain(4);
  });

  test.each(["replace", "stop", "wait"])(
    "at any moment of a move, with onDisconnect: %s, frees both nodes",
    async (onDisconnect) => {
      const moveCounts = new Set();
      // The transfer takes from about 5.07 s to 5.17 s.
      for (let ms = 4_960; ms <= 5_280; ms += 20) {
        const steps = [
          submit(0, "x", { duration: "1h", onDisconnect }),
          { at: "5s", migrate: { job: "x" } },
          { at: `${ms}ms`, cancel: "x" },
          submit("6s", "next", { count: 2, duration: "10s", resources: { cpu: 2 } }),
        ];
        const run = await play({ ...slow, policy: { bandwidth: "1GB/s" }, steps, until: "7s" });
        expect(run.tasks).toMatchObject({ cancelled: 1, running: 2 });
        expect(run.stays("x").at(-1).outcome).not.toBe("running");
        moveCounts.add(run.jobs.x.moves);
      }
      expect([...moveCounts].sort()).toEqual([0, 1]);
    },
  );

  test.each(["global-1", "a-master-1", "a-node-1"])("while %s is down takes effect when it is back", async (crash) => {
    const steps = [submit(0, "x", { duration: "1h" }), { at: "5s", crash, for: "10s" }, { at: "6s", cancel: "x" }];
    const { attempts } = await play({ nodes: [{ cpu: 1 }], steps });
    expect(journey(attempts)).toEqual(["a-node-1 cancelled"]);
    expect(attempts[0].ended).toBeLessThan(18);
  });

  test("ends the wait for a node that never returns", async () => {
    const steps = [
      submit(0, "x", { duration: "1h", onDisconnect: "wait" }),
      { at: "5s", kill: "a-node-1" },
      { at: "60s", cancel: "x" },
    ];
    expect((await play({ nodes: [{ cpu: 1 }], steps, until: "61s" })).tasks.cancelled).toBe(1);
  });

  test("keeps a service that is waiting to restart from starting", async () => {
    const steps = [submit(0, "web", { type: "service", duration: "1s" }), { at: "1500ms", cancel: "web" }];
    expect((await play({ nodes: [{ cpu: 1 }], steps })).jobs.web).toMatchObject({ starts: 1, cancelled: 1 });
  });

  test("leaves a job that has ended as it is", async () => {
    const steps = [submit(0, "x", { duration: "1s" }), { at: "2s", cancel: "x" }, { at: "3s", restart: "global-1" }];
    expect((await play({ nodes: [{ cpu: 1 }], steps })).jobs.x).toMatchObject({ succeeded: 1, cancelled: 0 });
  });
});

test("a simulation names the jobs that no node could ever take", async () => {
  const steps = [
    submit(1, "big", { duration: "1s", resources: { cpu: 999 } }),
    submit(1, "picky", { duration: "1s", constraints: "disk = tape" }),
    submit(1, "fine", { duration: "1s" }),
  ];
  const { notes } = await play({ nodes: [{ count: 2 }], steps });
  expect(notes).toEqual([expect.stringMatching(/no node has the size and labels .* job big.*, nor of 1 more$/)]);
});
