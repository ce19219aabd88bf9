import { expect, test } from "vitest";
import { play, submit } from "../support.ts";

test("a straggler's copy runs on another node, and the loser is stopped", async () => {
  const steps = [
    { at: 0, degrade: { node: "a-node-1", slowdown: 100 } },
    submit("1s", "x", { count: 20, duration: "10s", copyStragglersAfter: "50s" }),
  ];
  const { attempts, tasks } = await play({ nodes: [{ count: 10 }], steps });
  const { task } = attempts.find(({ node }) => node === "a-node-1");
  const [slow, copy] = attempts.filter((stay) => stay.task === task);
  expect([tasks.succeeded, attempts.length, copy.outcome]).toEqual([20, 21, "succeeded"]);
  expect(copy.started - slow.started).toBeGreaterThanOrEqual(50);
  expect(slow.ended).toBeCloseTo(copy.ended, 1);
});
