import { expect, test } from "vitest";
import { StayDriver } from "../../../agents/driver/stay-driver.ts";
import { SyntheticRunner } from "../../../agents/driver/synthetic/runner.ts";
import { jobFileSchema } from "../../../protocol/spec/job-file.ts";
import { Process } from "../../../simulator/process.ts";
import { Timeline } from "../../../simulator/timeline.ts";

const stay = { job: "j", index: 0, attempt: 1, move: 0 };

/** A task of 10 s whose runner takes 5 s to prepare, or 1 s to abort that, and 3 s to collect. */
function slowStay() {
  const timeline = new Timeline();
  const clock = new Process("machine", timeline);
  const synthetic = new SyntheticRunner(clock);
  const create = (handle) => {
    const execution = synthetic.create(handle);
    let cancel;
    const prepareFor = (delayMs) => {
      cancel = clock.after(delayMs, () => handle.prepared());
    };
    return Object.assign(execution, {
      prepare: () => prepareFor(5_000),
      stop() {
        cancel();
        prepareFor(1_000);
      },
      collect: (ending) => clock.after(3_000, () => handle.collected({ ...ending, detail: "stored" })),
    });
  };
  const driver = new StayDriver(clock, () => ({ create }), [synthetic]);
  const heard = [];
  const hear = (...what) => heard.push([timeline.nowMs / 1000, ...what].join(" "));
  const attach = () => {
    driver.attach({
      recovered: (stays) => stays.map(({ state }) => hear("found", state.name)),
      started: () => hear("started"),
      ended: (_, { cause, detail }) => hear(cause, detail),
      measured() {},
    });
    timeline.advance(0);
  };
  attach();
  driver.start({ stay, spec: jobFileSchema.parse({ duration: "10s" }).spec.task, progressMs: 0 });
  return { driver, heard, hear, attach, wait: (seconds) => timeline.advance(seconds * 1000) };
}

test("a stay starts once it is prepared, and ends as its collecting says, whichever agent is there", () => {
  const { heard, attach, wait } = slowStay();
  for (const seconds of [1, 5, 10, 10]) {
    wait(seconds);
    attach();
  }
  expect(heard).toEqual([
    "1 found preparing",
    "5 started",
    "6 found running",
    "16 found collecting",
    "18 exited stored",
    "26 found ended",
  ]);
});

test("a stop aborts preparing: the stay never starts, and is still collected", () => {
  const { driver, heard, hear, wait } = slowStay();
  driver.checkHealth(stay, hear);
  wait(2);
  driver.stop(stay, "cancelled");
  wait(60);
  expect(heard).toEqual(["3 it is not running", "6 cancelled stored"]);
});

test("a stay that is being collected can be neither stopped nor forgotten", () => {
  const { driver, heard, wait, attach } = slowStay();
  wait(16);
  driver.stop(stay, "cancelled");
  driver.forget(stay);
  wait(10);
  attach();
  expect(heard).toEqual(["5 started", "18 exited stored", "26 found ended"]);
});

test("a throttle that is set while a stay prepares holds from its start", () => {
  const { driver, heard, wait } = slowStay();
  driver.throttle(stay, 0);
  wait(100);
  driver.throttle(stay, undefined);
  wait(100);
  expect(heard).toEqual(["5 started", "113 exited stored"]);
});
