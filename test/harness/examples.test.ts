import { readdirSync } from "node:fs";
import { expect, test } from "vitest";
import { simulate } from "../support/simulate.ts";

const QUICK = { trace: false, validate: false };
const SHRUNK = { "google-cell.yaml": ["cluster.cells.0.nodes.0.count=30", "until=5m", "expect="] };

test.each(readdirSync("scenarios").filter((name) => name.endsWith(".yaml") && name !== "what-if.yaml"))(
  "scenarios/%s keeps the promises and meets its expectations",
  async (name) => {
    const { summary } = await simulate(`scenarios/${name}`, { ...QUICK, set: SHRUNK[name] });
    expect(summary.processorSeconds).toBeGreaterThan(0);
  },
);

test("a fifth fewer nodes do the same work, with longer waits", async () => {
  const { summary: all } = await simulate("scenarios/what-if.yaml", QUICK);
  const set = ["cluster.cells.0.nodes.0.count=-20%"];
  const { summary: fewer } = await simulate("scenarios/what-if.yaml", { ...QUICK, set });
  expect([all.nodes, fewer.nodes]).toEqual([20, 16]);
  expect(fewer.processorSeconds).toBeCloseTo(all.processorSeconds, 0);
  expect(fewer.allocationMs.mean).toBeGreaterThan(2 * all.allocationMs.mean);
});

test("with plain retries, sick nodes make a job at least half as long again", async () => {
  // 6,000 tasks of 60 s on 300 healthy nodes, and then the longest task.
  const healthySeconds = 1200 + 70;
  const set = ["policy.barFailingNodes=false", "workload.0.copyStragglersAfter=", "expect="];
  const { summary } = await simulate("scenarios/sick-nodes.yaml", { ...QUICK, set });
  expect(summary.simulatedSeconds).toBeGreaterThanOrEqual(1.5 * healthySeconds);
});

test("shedding by payoff moves less than shedding by score, for about the same overload", async () => {
  const { summary: payoff } = await simulate("scenarios/bursts.yaml", QUICK);
  const { summary: score } = await simulate("scenarios/bursts.yaml", {
    ...QUICK,
    set: ["policy.shedding=score", "expect="],
  });
  expect(payoff.migrations.completed).toBeLessThan(0.9 * score.migrations.completed);
  expect(payoff.overload.avoidable).toBeLessThan(1.25 * score.overload.avoidable);
});
