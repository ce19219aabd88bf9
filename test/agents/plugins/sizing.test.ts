import { describe, expect, test } from "vitest";
import { Sizer } from "../../../agents/plugins/sizing/global-master.ts";
import { Recommender } from "../../../policy/sizing.ts";
import { jobFileSchema } from "../../../protocol/spec/job-file.ts";
import { settingsSchema } from "../../../protocol/spec/settings.ts";
import { Rig, SERVICE } from "../support.ts";

const MIB = 2 ** 20;

function rigOf(settings) {
  const rig = new Rig(settings);
  rig.addNode("n1", { cores: 8 });
  rig.pass(1);
  return rig;
}

describe("a suggested size", () => {
  const idle = { ...SERVICE, use: { cpu: 0.1, memory: "200Ki" } };

  test("waits until a task has run for a whole window, though its node reports sooner", () => {
    const rig = rigOf();
    rig.submit("elder", idle);
    rig.pass(297);
    rig.submit("young", idle);
    rig.pass(10);
    expect(rig.status("elder").recommendation.memoryBytes).toBe(17 * MIB);
    expect(rig.status("young").recommendation).toBeUndefined();
    rig.pass(300);
    expect(rig.status("young").recommendation.memoryBytes).toBe(17 * MIB);
  });

  test.each([
    ["a success after 12 s", { exitCode: 0, ranMs: 12_000, peakMemoryBytes: 200 * MIB }, true],
    ["a success after 2 s", { exitCode: 0, ranMs: 2_000, peakMemoryBytes: MIB }, false],
    ["a run whose memory was never sampled", { exitCode: 0, ranMs: 12_000 }, false],
    ["a crash", { exitCode: 1, ranMs: 12_000, peakMemoryBytes: MIB }, false],
    ["a run that was cancelled", { cause: "cancelled", ranMs: 12_000, peakMemoryBytes: MIB }, false],
  ])("is made only from a run that tells enough: %s", (_, ending, isSuggested) => {
    const sizer = new Sizer({ nowMs: () => 0, policy: settingsSchema.parse({}).policy });
    const job = { spec: jobFileSchema.parse({ command: "true" }).spec };
    sizer.onReport({ job }, { ending: { cause: "exited", cpuMs: 100, ...ending } });
    expect(sizer.recommendationFor(job) !== undefined).toBe(isSuggested);
  });

  test("covers the peak of a start-up long ago", () => {
    const recommender = new Recommender("service");
    for (let window = 0; window < 2_000; window++) {
      recommender.observe({ cpuMillis: 100, memoryBytes: (window === 0 ? 400 : 50) * MIB }, window, false);
    }
    expect(recommender.recommendation().memoryBytes).toBeLessThan(60 * MIB);
    expect(recommender.suggestion().memoryBytes).toBe(460 * MIB);
  });
});

describe("a quota of two cores", () => {
  const queues = [{ name: "default", quota: { batch: { cpu: 2 } } }];

  test("counts a core for each task of phases, against its own job and later ones", () => {
    const rig = rigOf({ queues });
    const phases = [{ resource: "cpu", duration: "1m" }];
    rig.submit("many", { count: 12, phases });
    rig.submit("few", { count: 2, phases });
    rig.submit("plain", { duration: "1m" });
    rig.pass(10);
    expect(["many", "few", "plain"].map((id) => rig.status(id).job.state)).toEqual([
      "cancelled",
      "running",
      "cancelled",
    ]);
  });

  test("stops the growth of a job that sizes itself, and counts what it has grown to", () => {
    const rig = rigOf({ queues, policy: { sizingWindow: "10s" } });
    rig.submit("grower", { ...SERVICE, count: 4, resources: { cpu: 0.1 }, use: { cpu: 1 }, autoSize: {} });
    rig.pass(60);
    rig.submit("late", { duration: "1m" });
    rig.pass(5);
    const { job, notes } = rig.status("grower");
    expect(job.needs.resources.cpuMillis).toBe(500);
    expect(notes).toEqual([expect.stringContaining("quota allows no more")]);
    expect(rig.status("late").job.state).toBe("cancelled");
  });
});
