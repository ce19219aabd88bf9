import { describe, expect, test } from "vitest";
import { play, SERVICE, submit } from "../support.ts";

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
