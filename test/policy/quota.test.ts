import { describe, expect, test } from "vitest";
import { changedQuota, linesOf, parseQuotaChange } from "../../client/quota.ts";
import { quotaProblem, withClaim } from "../../policy/quota.ts";
import { jobFileSchema } from "../../protocol/spec/job-file.ts";

describe("quotas", () => {
  const quotaOf = (...texts) => changedQuota(undefined, texts.map(parseQuotaChange));
  const specOf = (job) => jobFileSchema.parse({ duration: 1, ...job }).spec;
  const phased = (...names) => ({ duration: undefined, phases: names.map((resource) => ({ resource, duration: 1 })) });
  const limit = quotaOf("batch.cpu=8", "batch.gpu=0", "production.memory=1Gi");
  const asked = withClaim({}, specOf({}).task, 5);

  test.each([
    [{ count: 3, resources: { memory: "1Ti", licence: 1 } }, undefined],
    [{ count: 4 }, "it asks for 4 cpu, and the batch quota of queue default has 3 of 8 left"],
    [{ resources: { gpu: 0.5 } }, "it asks for 0.5 gpu, and the batch quota of queue default has 0 of 0 left"],
    [{ count: 3, ...phased("network", "cpu", "cpu") }, undefined],
    [{ count: 4, ...phased("cpu") }, "it asks for 4 cpu, and the batch quota of queue default has 3 of 8 left"],
    [phased("gpu"), "it asks for 1 gpu, and the batch quota of queue default has 0 of 0 left"],
    [{ count: 100, priority: "production" }, undefined],
    [{ count: 100, priority: "best-effort" }, undefined],
  ])("%j: %s", (job, problem) => expect(quotaProblem(limit, asked, specOf(job))).toBe(problem));

  test.each([
    ["batch.cpu=none", ["production.memory", "batch.gpu"]],
    ["batch=none", ["production.memory"]],
    ["none", []],
  ])("%s leaves %j", (text, left) => {
    const lines = linesOf(changedQuota(limit, [parseQuotaChange(text)]));
    expect(lines.map(({ priority, resource }) => `${priority}.${resource}`)).toEqual(left);
  });

  test.each([
    ["cpu=8", /PRIORITY\.RESOURCE=AMOUNT/],
    ["prod.cpu=8", /not one of production/],
    ["batch.cpus=8", /did you mean "cpu"/],
    ["batch.memory=lots", /memory: /],
  ])("%s is refused", (text, problem) => expect(() => parseQuotaChange(text)).toThrow(problem));
});
