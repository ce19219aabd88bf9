import { describe, expect, test } from "vitest";
import { HALVES, play, submit } from "../support.ts";

describe("shares", () => {
  const hog = (job = {}) => submit(0, "hog", { queue: "one", count: 16, duration: "10m", ...job });
  const contest = (steps, scenario = {}) =>
    play({ nodes: [{ count: 2, cpu: 4 }], globalMasters: 2, queues: HALVES, until: "2m", steps, ...scenario });

  test.each([
    [1, 1],
    [100, 4],
  ])("a queue that wants %i cores preempts %i tasks, within seconds", async (count, victims) => {
    const run = await contest([hog(), submit("10s", "claim", { queue: "two", count, duration: "10m" })]);
    expect([run.placement.preemptions, run.jobs.claim.running, run.jobs.hog.failed]).toEqual([victims, victims, 0]);
    expect(run.stays("claim").at(-1).started).toBeLessThan(13);
  });

  test("nobody is preempted while there is room", async () => {
    const run = await contest([hog({ count: 6 }), submit("10s", "claim", { queue: "two", count: 2, duration: "10m" })]);
    expect([run.placement.preemptions, run.tasks.running]).toEqual([0, 8]);
  });

  test.each([{ preemptible: false }, { onDisconnect: "wait" }, { priority: "production" }])(
    "a task with %j is not preempted for a batch task",
    async (job) => {
      const run = await contest([hog(job), submit("10s", "claim", { queue: "two", duration: "1s" })]);
      expect([run.placement.preemptions, run.jobs.claim.pending]).toEqual([0, 1]);
      expect(run.messages.PreemptionRequest).toBeLessThan(20);
    },
  );

  test("a queue with no share preempts nobody", async () => {
    const run = await contest([hog(), submit("10s", "claim", { duration: "1s" })]);
    expect([run.placement.preemptions, run.jobs.claim.pending]).toEqual([0, 1]);
  });

  test("memory makes a share as CPU does", async () => {
    const resources = { cpu: 0.1, memory: "1Gi" };
    const steps = [hog({ resources }), submit("10s", "claim", { queue: "two", count: 16, duration: "10m", resources })];
    const run = await contest(steps, { nodes: [{ cpu: 8, memory: "8Gi" }] });
    expect([run.jobs.hog.running, run.jobs.claim.running]).toEqual([4, 4]);
  });

  test.each([
    [1, 1],
    [2, 1],
    [2, 2],
  ])(
    "a queue whose tasks all end at once gets its room back with no preemption (%i masters, %i cells)",
    async (globalMasters, copies) => {
      const steps = [
        submit("1s", "waves", { queue: "two", count: 8, duration: "20s" }),
        submit("2s", "hog", { queue: "one", count: 100, duration: "10m" }),
        submit("3s", "waves", { queue: "two", count: 100, duration: "20s" }),
      ];
      const cells = [{ name: "c", copies, nodes: [{ count: 4 / copies, cpu: 4 }] }];
      const run = await contest(steps, { cells, globalMasters });
      expect(run.placement.preemptions).toBe(0);
      expect(run.stays("waves")).toHaveLength(6 * 8);
    },
  );

  test.each([1, 2])(
    "preemption stops once the shares are met, whatever the priorities (%i masters)",
    async (globalMasters) => {
      const claim = submit("10s", "claim", { queue: "two", priority: "best-effort", count: 100, duration: "7s" });
      expect((await contest([hog(), claim], { globalMasters })).placement.preemptions).toBe(4);
    },
  );

  test("a wide task gets the room that its victims leave, before they can take it again", async () => {
    const run = await contest([hog(), submit("10s", "wide", { queue: "two", duration: "30s", resources: { cpu: 4 } })]);
    expect([run.placement.preemptions, run.jobs.wide.succeeded, run.jobs.hog.running]).toEqual([4, 1, 8]);
  });

  test("room that was made for a job is free again when the job is cancelled", async () => {
    for (let ms = 10_990; ms <= 11_020; ms += 3) {
      const wide = submit("10s", "wide", { queue: "two", duration: "1h", resources: { cpu: 4 } });
      const run = await contest([hog(), wide, { at: `${ms}ms`, cancel: "wide" }], { until: "15s" });
      expect(run.jobs.hog.running).toBe(8);
    }
  });
});
