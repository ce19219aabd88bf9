import { describe, expect, test } from "vitest";
import { HALVES, journey, messagesIn, play, SERVICE, submit } from "../support.ts";

describe("a large task under an endless stream of small ones", () => {
  const large = (job = {}) =>
    submit("30s", "large", { duration: "10s", estimate: "1h", resources: { cpu: 4 }, ...job });
  /** Their ends are staggered, so that no node is ever empty by chance. */
  const stream = (job = {}, seconds = 20) =>
    [0, 1, 2, 3, 4, 5, 6, 7].flatMap((turn) => [
      submit(`${turn}s`, "small", { duration: `${(seconds * (turn + 4)) / 8}s`, ...job }),
      submit("9s", "small", { count: 200, duration: `${seconds}s`, estimate: "1s", ...job }),
    ]);
  const startOf = async (steps, scenario = {}) =>
    (await play({ nodes: [{ count: 2, cpu: 4 }], until: "4m", steps, ...scenario })).stays("large")[0]?.started;

  test("gets room held when the stream is another master's", async () => {
    const scenario = { globalMasters: 2, queues: [{ name: "one" }, { name: "two" }] };
    expect(await startOf([...stream({ queue: "one" }), large({ queue: "two" })], scenario)).toBeLessThan(130);
  });

  test("gets room held when the stream has a higher priority", async () => {
    expect(await startOf([...stream({ priority: "production" }), large()])).toBeLessThan(130);
  });

  test("gets room held when its share is due but nothing may be preempted", async () => {
    const steps = [...stream({ queue: "one", preemptible: false, priority: "production" }), large({ queue: "two" })];
    expect(await startOf(steps, { queues: HALVES })).toBeLessThan(130);
  });

  test("gets room held again after the cell's master is replaced", async () => {
    const steps = [...stream(), large(), { at: "93s", restart: "a-master-1" }];
    expect(await startOf(steps)).toBeLessThan(200);
  });

  test("gets another node held when the first is drained", async () => {
    const steps = [...stream({ migration: "never" }), large(), { at: "93s", drain: "a-node-1" }];
    const { trace, stays } = await play({ nodes: [{ count: 2, cpu: 4 }], until: "4m", steps }, { trace: true });
    expect(messagesIn(trace, "HoldRequest")[0].body.node).toBe("a-node-1");
    expect(journey(stays("large"))).toEqual(["a-node-2 succeeded"]);
  });

  test("keeps its held node from rebalancing, which would fill it again", async () => {
    const workload = [{ format: "generate", every: "15s", duration: { uniform: ["5m", "15m"] } }];
    const scenario = { nodes: [{ count: 4, cpu: 8 }], until: "45m", timing: { heartbeat: "30s" }, workload };
    const steps = [submit("20m", "large", { duration: "1m", estimate: "1m", resources: { cpu: 8 } })];
    expect(await startOf(steps, scenario)).toBeLessThan(40 * 60);
  });

  test("holds nothing where services leave it no room", async () => {
    const steps = [
      submit(0, "web", { ...SERVICE, count: 2 }),
      large(),
      submit("3m", "late", { count: 6, duration: "1s" }),
    ];
    const run = await play({ nodes: [{ count: 2, cpu: 4 }], until: "182s", steps });
    expect([run.messages.HoldRequest ?? 0, run.jobs.late.succeeded]).toEqual([0, 6]);
    expect(journey(run.stays("large"))).toEqual([]);
  });
});
