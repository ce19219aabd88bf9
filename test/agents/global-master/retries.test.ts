import { describe, expect, test } from "vitest";
import { play, submit } from "../support.ts";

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
