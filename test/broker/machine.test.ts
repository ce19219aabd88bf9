import { expect, test } from "vitest";
import { brokerMachine } from "../../broker/machine.ts";
import { transitionsOf } from "../support/statechart.ts";

test("every transition of a broker", () => {
  expect(transitionsOf(brokerMachine, ["learnt", "forgotAll", "asked"], [{ heartbeatMs: 1 }])).toEqual([
    "advising, asked: advising / recommend",
    "advising, forgotAll: learning / announce",
    "learning, after heartbeat: learning / announce",
    "learning, asked: learning / decline",
    "learning, learnt: advising",
  ]);
});
