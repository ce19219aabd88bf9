import { expect, test } from "vitest";
import { transition } from "xstate";
import { stateName } from "../../../agents/common/statechart.ts";
import { rolloutMachine } from "../../../agents/plugins/services/rollout-machine.ts";
import { transitionsOf } from "../../support/statechart.ts";

const answers = (ready, hasFailed) => ({
  isNoneReady: () => ready === "none",
  isAllReady: () => ready === "all",
  hasFailedTask: () => hasFailed,
});

test("every transition of a rollout, while its tasks stay as they are", () => {
  const inputs = ["none", "some", "all"].flatMap((ready) => [answers(ready, false), answers(ready, true)]);
  expect(transitionsOf(rolloutMachine, ["changed", "taskFailed", "cancelled", "superseded"], inputs)).toEqual([
    "active.halted, cancelled: undone",
    "active.halted, changed: active.halted / advance",
    "active.halted, superseded: superseded",
    "active.halted, taskFailed: active.halted / advance",
    "active.halted, taskFailed: active.halted / cancelNewVersion",
    "active.rolling, cancelled: undone",
    "active.rolling, changed: active.halted / advance",
    "active.rolling, changed: active.rolling / advance",
    "active.rolling, changed: completed / cancelOldVersions",
    "active.rolling, superseded: superseded",
    "active.rolling, taskFailed: active.halted / advance",
    "active.rolling, taskFailed: active.rolling / advance",
    "active.rolling, taskFailed: active.rolling / cancelNewVersion",
    "active.rolling, taskFailed: completed / cancelOldVersions",
  ]);
});

test.each([
  ["changed", "some", "active.rolling"],
  ["changed", "all", "completed"],
  ["taskFailed", "some", "active.rolling"],
  ["taskFailed", "all", "completed"],
])("a halted rollout whose task has recovered goes on at %s, with %s ready, to %s", (type, ready, expected) => {
  const halted = rolloutMachine.resolveState({
    value: { active: "halted" },
    context: { rollout: answers(ready, false) },
  });
  const [next] = transition(rolloutMachine, halted, { type });
  expect(stateName(next.value)).toBe(expected);
});
