import { describe, expect, test } from "vitest";
import { journey, play, submit } from "../support.ts";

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
