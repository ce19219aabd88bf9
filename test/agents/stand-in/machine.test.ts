import { expect, test } from "vitest";
import { standInMachine } from "../../../agents/stand-in/machine.ts";
import { transitionsOf } from "../../support/statechart.ts";

test("every transition of a stand-in", () => {
  const events = [
    "joined",
    "cutOff",
    "nominated",
    "dismissed",
    "echoed",
    "heardOther",
    "holdsRoles",
    "holdsNone",
    "leave",
  ];
  const inputs = [
    [false, false],
    [false, true],
    [true, false],
  ].map(([isNominated, isCutOff]) => ({ isNominated, isCutOff, heartbeatMs: 1, backOffMs: () => 1 }));
  expect(transitionsOf(standInMachine, events, inputs)).toEqual([
    "active.acting, cutOff: active.acting / announce",
    "active.acting, dismissed: handingBack / handBack, report",
    "active.acting, echoed: active.acting / announceLater",
    "active.acting, holdsNone: active.standingBy / report",
    "active.acting, holdsRoles: active.acting / report",
    "active.acting, leave: left / handBack",
    "active.standingBy, cutOff: active.standingBy / announce",
    "active.standingBy, dismissed: handingBack / handBack, report",
    "active.standingBy, echoed: active.standingBy / announceLater",
    "active.standingBy, holdsRoles: active.acting / report",
    "active.standingBy, leave: left / handBack",
    "cutOff.deferring, after silence: cutOff.waiting",
    "cutOff.deferring, joined: idle",
    "cutOff.deferring, leave: left",
    "cutOff.volunteering, after heartbeat: cutOff.deferring",
    "cutOff.volunteering, echoed: active.standingBy / announceLater, standBy, report",
    "cutOff.volunteering, heardOther: cutOff.deferring",
    "cutOff.volunteering, joined: idle",
    "cutOff.volunteering, leave: left",
    "cutOff.waiting, after backOff: cutOff.volunteering / announce",
    "cutOff.waiting, heardOther: cutOff.deferring",
    "cutOff.waiting, joined: idle",
    "cutOff.waiting, leave: left",
    "handingBack, after heartbeat: active.standingBy / stopRoles, standBy, report",
    "handingBack, after heartbeat: cutOff.waiting / stopRoles",
    "handingBack, after heartbeat: idle / stopRoles",
    "handingBack, leave: left / stopRoles",
    "idle, cutOff: cutOff.waiting",
    "idle, leave: left",
    "idle, nominated: active.standingBy / standBy, report",
  ]);
});
