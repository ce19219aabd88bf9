import { expect, test } from "vitest";
import { problemsOf } from "../../cli/output/summary.ts";
import { chaosScenarioText, runChaosSeed } from "../../harness/chaos/run.ts";
import { chaosScenario } from "../../harness/chaos/scenario.ts";
import { STRATEGY_NAMES } from "../../protocol/spec/strategy-settings.ts";
import { simulate } from "../support/simulate.ts";

const seeds = (count) => Array.from({ length: count }, (_, index) => index + 1);

test("the first seeds pass, with tasks moving and being preempted", async () => {
  const summaries = [];
  for (const seed of seeds(90)) summaries.push(await runChaosSeed(seed));
  expect(summaries.flatMap((summary) => problemsOf(summary).map((text) => `seed ${summary.seed}: ${text}`))).toEqual(
    [],
  );
  expect(summaries.filter(({ migrations }) => migrations.completed > 0).length).toBeGreaterThan(18);
  expect(summaries.filter(({ placement }) => placement.preemptions > 0).length).toBeGreaterThan(7);
}, 180_000);

test("the generator uses every fault, every way to treat a cut-off task, and every option and strategy", () => {
  const text = JSON.stringify(seeds(200).map(chaosScenario));
  const steps = ["kill", "crash", "shutdown", "pause", "partition", "clock", "migrate", "drain", "use", "cancel"];
  const values = ["ledger", "nats", "disk", "in", "out", "replace", "stop", "wait", "live", "checkpoint", "restart"];
  const options = ["opportunistic", "quality", "autoSize", "elastic", "phases", "quota", "sync", ...STRATEGY_NAMES];
  for (const word of [...steps, ...values, ...options]) expect(text).toContain(`"${word}"`);
  expect(text).toContain('"standIn":true');
  expect(text).toContain('"masters":0');
  for (const chance of ["loss", "duplicate", "reorder"]) expect(text).toMatch(new RegExp(`"${chance}":"[1-9]`));
});

test.each([3, 11])("seed %i, printed as a file, runs the same", async (seed) => {
  const { summary } = await simulate(chaosScenarioText(seed), { mayFail: true, trace: false });
  expect({ ...summary, wallSeconds: 0 }).toEqual({ ...(await runChaosSeed(seed)), wallSeconds: 0 });
});
