import { expect, test } from "vitest";
import { jobFileSchema } from "../../protocol/spec/job-file.ts";
import { policySchema } from "../../protocol/spec/settings.ts";

const problemOf = ({ error }) => error?.issues.map(({ path, message }) => `${path.join(".")}: ${message}`)[0];

test.each([
  [{ probeRatio: 3 }, /^probeRatio: has no effect under placement: auto; it goes with sparrow, hawk, eagle/],
  [{ placement: "eagle", stealAttempts: 5 }, /^stealAttempts: .* placement: eagle; it goes with hawk/],
  [{ placement: "hawk", groupCores: 50 }, /^groupCores: .* goes with pigeon/],
  [{ placement: "pigeon", sync: {} }, /^sync: cannot go with placement: pigeon/],
  [{ sync: { delayLimit: "2s" } }, /^sync.delayLimit: goes with prefer: adaptive/],
  [{ placement: "sparrow", probeRatio: 0.5 }, /^probeRatio: must be from 1 to 100/],
])("the policy %j is refused by name", (policy, problem) => {
  expect(problemOf(policySchema.safeParse(policy))).toMatch(problem);
});

test.each([
  [{ quality: { rank: "92%", missProbability: "0.1%" } }, /^quality: would take a sample of over 32 nodes/],
  [{ quality: { rank: "100%", missProbability: "1%" } }, /^quality.rank: must be over 0% and under 100%/],
  [{ quality: { rank: "80%", missProbability: "1%" }, onDisconnect: "wait" }, /^quality: .*onDisconnect: wait/],
])("the job %j is refused by name", (job, problem) => {
  expect(problemOf(jobFileSchema.safeParse({ duration: "1s", ...job }))).toMatch(problem);
});
