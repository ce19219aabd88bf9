import { describe, expect, test } from "vitest";
import { journey, play, SERVICE, submit } from "../support.ts";

describe("a lost node", () => {
  test("that never got a launch with onDisconnect: wait runs it once it is back", async () => {
    const steps = [
      { at: "5s", kill: "a-node-1", for: "1m" },
      submit("6s", "x", { duration: "5s", onDisconnect: "wait" }),
    ];
    const run = await play({ nodes: [{ cpu: 1 }], steps });
    expect(run.placement.commits).toBeGreaterThan(1);
    expect(journey(run.attempts)).toEqual(["a-node-1 succeeded"]);
  });

  test("fails a task with onDisconnect: wait that died with it", async () => {
    const steps = [submit(0, "x", { duration: "1h", onDisconnect: "wait" }), { at: "5s", kill: "a-node-1", for: "1m" }];
    expect((await play({ nodes: [{ count: 2 }], steps })).jobs.x).toMatchObject({ starts: 1, failed: 1 });
  });

  test("still gives its task's result if nothing took the task's place", async () => {
    const steps = [submit(0, "x", { duration: "30s" }), { at: "5s", partition: ["a-node-1"], for: "1m" }];
    expect((await play({ nodes: [{ cpu: 1 }], steps })).jobs.x).toMatchObject({ starts: 1, succeeded: 1 });
  });

  test.each(["pause", "crash"])(
    "whose agent has a %s has stopped its task before the replacement starts",
    async (fault) => {
      const steps = [
        submit(0, "x", { duration: "1m", onDisconnect: "stop" }),
        { at: "1s", addNode: { cpu: 1 } },
        { at: "5s", [fault]: "a-node-1", for: "40s" },
      ];
      const [old, replacement] = (await play({ nodes: [{ cpu: 1 }], steps })).attempts;
      expect(replacement.started - old.ended).toBeGreaterThan(1);
    },
  );

  test("among many is given up at a limited rate", async () => {
    const nodes = Array.from({ length: 40 }, (_, index) => `a-node-${index + 1}`);
    const steps = [
      submit(0, "x", { ...SERVICE, count: 40 }),
      { at: "2s", addNode: { cpu: 40 } },
      { at: "5s", partition: nodes },
    ];
    const starts = (await play({ nodes: [{ count: 40 }], until: "50s", steps })).attempts.slice(40);
    expect(starts).toHaveLength(40);
    expect(starts.at(-1).started - starts[0].started).toBeGreaterThan(15);
  });
});
