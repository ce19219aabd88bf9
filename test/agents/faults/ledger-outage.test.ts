import { expect, test } from "vitest";
import { play, submit } from "../support.ts";

test.each(["ledger", "disk"])("an outage of the %s starts nothing and loses nothing", async (outage) => {
  const steps = [submit(0, "x", { count: 4, duration: "10s" }), { at: "5s", outage, for: "2m" }];
  const run = await play({ nodes: [{ cpu: 2 }], steps });
  expect(run.jobs.x).toMatchObject({ starts: 4, succeeded: 4 });
  expect(run.attempts[2].started).toBeGreaterThan(125);
  expect(run.attempts[3].started).toBeLessThan(135);
});
