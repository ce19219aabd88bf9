import { describe, expect, test } from "vitest";
import { messagesIn, play, SERVICE, submit } from "../support.ts";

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
