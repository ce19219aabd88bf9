import { expect, test } from "vitest";
import { play, submit } from "../support.ts";

test.each(["global-1", "a-master-1", "a-node-1", "a-broker-1"])("clock jumps at %s disturb nothing", async (agent) => {
  const steps = [
    submit(0, "x", { count: 8, duration: "10s", timeout: "1m", onDisconnect: "stop" }),
    { at: "5s", clock: { agent, jump: "1d" } },
    { at: "15s", clock: { agent, jump: "-2d" } },
  ];
  const { jobs, logs } = await play({ nodes: [{ cpu: 2 }], masters: 2, globalMasters: 2, steps });
  expect(jobs.x).toMatchObject({ starts: 8, succeeded: 8 });
  expect(jobs.x.completionSeconds).toBeLessThan(41);
  const warnings = logs.filter(({ level }) => level === "warn");
  expect(warnings.filter(({ text }) => !/has a clock that is 1d (ahead of|behind)/.test(text))).toEqual([]);
  // A broker has no session, and nothing goes by its clock.
  expect(warnings.length > 0).toBe(agent !== "a-broker-1");
});
