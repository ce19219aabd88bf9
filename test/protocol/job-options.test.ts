import { expect, test } from "vitest";
import { z } from "zod";
import { needsOf, needsSchema } from "../../protocol/spec/job.ts";
import { jobFileSchema } from "../../protocol/spec/job-file.ts";
import { JOB_OPTIONS } from "../../protocol/spec/job-options.ts";

const QUALITY = { rank: "80%", missProbability: "1%" };

test.each([
  [{ health: { http: "http://127.0.0.1/" } }, "health", "type: service"],
  [{ maxUnavailable: 1 }, "maxUnavailable", "type: service"],
  [{ replaces: "web" }, "replaces", "type: service"],
  [{ type: "service", health: {} }, "health", "needs http or command"],
  [{ type: "service", health: { http: "http://a/", command: "true" } }, "health", "not both"],
  [{ type: "service", health: { http: "http://127.0.0.1:$PORT/" } }, "health", "must be a URL"],
  [{ preemption: "suspend", preemptible: false }, "preemption", "preemptible: false"],
  [{ preemption: "shrink", priority: "production" }, "preemption", "production"],
  [{ preemption: "kill", onDisconnect: "wait" }, "preemption", "onDisconnect: wait"],
  [{ preemption: "suspend", opportunistic: true }, "preemption", "opportunistic"],
  [{ restartRisk: 0.01, onDisconnect: "wait" }, "restartRisk", "onDisconnect: wait"],
  [{ restartRisk: 0.01, opportunistic: true }, "restartRisk", "opportunistic"],
  [{ restartRisk: 0.01, spread: "zone" }, "spread", "restartRisk"],
  [{ restartRisk: 0.01, prefer: "disk = ssd" }, "prefer", "restartRisk"],
  [{ restartRisk: 0.01, quality: QUALITY }, "restartRisk", "quality"],
  [{ opportunistic: true, spread: "zone" }, "spread", "opportunistic"],
  [{ opportunistic: true, prefer: "disk = ssd" }, "prefer", "opportunistic"],
  [{ opportunistic: true, quality: QUALITY }, "opportunistic", "quality"],
  [{ spread: "rack", quality: QUALITY }, "spread", "quality"],
  [{ prefer: "disk = ssd", quality: QUALITY }, "prefer", "quality"],
])("%j is refused at %s, naming %s", (options, key, other) => {
  const [issue] = jobFileSchema.safeParse({ command: "true", ...options }).error.issues;
  expect(issue.path[0]).toBe(key);
  expect(issue.message).toContain(other);
});

test.each(Object.entries(JOB_OPTIONS))("%s stores only optional keys, and excludes only options", (_, option) => {
  for (const shape of Object.values(option.stored)) expect(z.object(shape).parse({})).toEqual({});
  expect(Object.keys(JOB_OPTIONS)).toEqual(expect.arrayContaining(Object.keys(option.excludes ?? {})));
});

test.each(Object.keys(needsSchema.shape))("a task's needs keep its %s", (key) => {
  expect(needsOf({ [key]: "kept" })[key]).toBe("kept");
});
