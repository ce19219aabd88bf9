import { describe, expect, test } from "vitest";
import { play, submit } from "../support.ts";

describe("bars", () => {
  const sick = (node) => ({ at: 0, degrade: { node, failLaunches: true } });
  const batch = (at, name) => submit(at, name, { count: 40, duration: "2s", retries: 5 });
  const onSick = (stays) => stays.filter(({ node }) => node === "a-node-1");

  test("widen from one job to the cell, and expire", async () => {
    const steps = [
      sick("a-node-1"),
      batch("1s", "one"),
      batch("1m", "two"),
      batch("2m", "three"),
      batch("12m", "four"),
    ];
    const run = await play({ nodes: [{ count: 4 }], timing: { heartbeat: "30s" }, steps });
    expect(["one", "two", "three", "four"].map((job) => onSick(run.stays(job)).length)).toEqual([3, 3, 0, 3]);
    expect(run.tasks.succeeded).toBe(160);
  });

  test("are not set by jobs that fail everywhere", async () => {
    const broken = (name) => submit(0, name, { count: 20, duration: "1s", exitCode: 1 });
    const run = await play({ nodes: [{ count: 2 }], steps: [broken("one"), broken("two")] });
    expect([run.tasks.failed, run.messages.NodeSuspicion ?? 0]).toEqual([40, 0]);
  });

  test("keep running work from moving to the barred node", async () => {
    const steps = [
      sick("a-node-1"),
      batch("1s", "one"),
      batch("30s", "two"),
      submit("1m", "long", { count: 8, duration: "5m" }),
    ];
    const run = await play({ nodes: [{ count: 3, cpu: 4 }], timing: { heartbeat: "5s" }, steps });
    expect(onSick(run.stays("long"))).toEqual([]);
    expect(run.jobs.long.succeeded).toBe(8);
  });
});
