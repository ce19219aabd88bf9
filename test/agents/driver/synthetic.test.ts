import { expect, test } from "vitest";
import { StayDriver } from "../../../agents/driver/stay-driver.ts";
import { SyntheticRunner } from "../../../agents/driver/synthetic/runner.ts";
import { jobFileSchema } from "../../../protocol/spec/job-file.ts";
import { Process } from "../../../simulator/process.ts";
import { Timeline } from "../../../simulator/timeline.ts";

const stay = { job: "j", index: 0, attempt: 1, move: 0 };

/** A driver that has just started one task of the job, and what it tells its agent, with the time in seconds. */
function running(job) {
  const timeline = new Timeline();
  const clock = new Process("machine", timeline);
  const runner = new SyntheticRunner(clock);
  const driver = new StayDriver(clock, () => runner, [runner]);
  const heard = [];
  const hear = (...what) => heard.push([timeline.nowMs / 1000, ...what]);
  const attach = () => {
    driver.attach({
      started() {},
      recovered: (stays) => stays.map(({ throttledToMillis, phase }) => hear("found", throttledToMillis, phase)),
      ended: (_, { cause }) => hear(cause),
      awaitsPhase: (_, phase) => hear("awaits", phase),
      measured() {},
    });
    timeline.advance(0);
  };
  attach();
  driver.start({ stay, spec: jobFileSchema.parse(job).spec.task, progressMs: 0 });
  return { driver, heard, hear, attach, wait: (seconds) => timeline.advance(seconds * 1000) };
}

test("a task runs at the speed of its throttle, which the next agent finds", () => {
  const { driver, heard, attach, wait } = running({ duration: "10s", resources: { cpu: 2 } });
  driver.throttle(stay, 500);
  wait(8);
  driver.throttle(stay, 0);
  wait(100);
  attach();
  driver.throttle(stay, undefined);
  wait(100);
  expect(heard).toEqual([
    [108, "found", 0, undefined],
    [116, "exited"],
  ]);
});

test("a task waits before each phase, and asks the next agent again", () => {
  const phases = ["2s", "3s"].map((duration) => ({ resource: "cpu", duration }));
  const { driver, heard, attach, wait } = running({ phases });
  wait(10);
  driver.beginPhase(stay, 0);
  wait(10);
  attach();
  driver.beginPhase(stay, 0);
  driver.beginPhase(stay, 1);
  wait(10);
  expect(heard).toEqual([
    [0, "awaits", 0],
    [12, "awaits", 1],
    [20, "found", undefined, 0],
    [20, "awaits", 1],
    [23, "exited"],
  ]);
});

test.each([
  [0, undefined],
  [1, "it is faulty"],
])("the health check of a task with exit code %i finds %j", (exitCode, problem) => {
  const { driver, heard, hear, wait } = running({ duration: "forever", exitCode });
  driver.checkHealth(stay, hear);
  wait(1);
  expect(heard).toEqual([[0, problem]]);
});
