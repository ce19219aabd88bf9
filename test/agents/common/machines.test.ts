import { expect, test } from "vitest";
import { masterMachine } from "../../../agents/common/master-machine.ts";
import { sessionMachine } from "../../../agents/common/session-machine.ts";
import { transitionsOf } from "../../support/statechart.ts";

test("every transition of a session", () => {
  const events = ["start", "retry", "announced", "expired", "offered", "refused", "unreadable"];
  expect(transitionsOf(sessionMachine, events)).toEqual([
    "backingOff, announced: cutOff / requestJoin",
    "backingOff, retry: cutOff / requestAgain",
    "connected, announced: cutOff / close, requestJoin",
    "connected, expired: cutOff / close, requestJoin",
    "connected, unreadable: backingOff / close, backOff",
    "cutOff, announced: cutOff / requestJoin",
    "cutOff, offered: connected / open",
    "cutOff, refused: refused / warnRefused",
    "cutOff, retry: cutOff / requestAgain",
    "idle, start: joining / requestJoin",
    "joining, announced: joining / requestJoin",
    "joining, offered: connected / open",
    "joining, refused: refused / warnRefused",
    "joining, retry: joining / requestAgain",
    "refused, announced: refused / requestJoin",
    "refused, offered: connected / open",
    "refused, retry: refused / requestAgain",
  ]);
});

test("every transition of a master", () => {
  const events = ["read", "vacant", "won", "lost", "recalled", "heardEnough", "unreadable", "readable", "leave"];
  expect(transitionsOf(masterMachine, events)).toEqual([
    "claiming, leave: left",
    "claiming, lost: standingBy / standBy",
    "claiming, unreadable: stopped",
    "claiming, won: leading.listening / lead",
    "leading.active, leave: left / stepDown",
    "leading.active, lost: standingBy / stepDown, standBy",
    "leading.active, recalled: standingBy / stepDown, standBy",
    "leading.active, unreadable: stopped / stepDown",
    "leading.listening, heardEnough: leading.active / judge",
    "leading.listening, leave: left / stepDown",
    "leading.listening, lost: standingBy / stepDown, standBy",
    "leading.listening, recalled: standingBy / stepDown, standBy",
    "leading.listening, unreadable: stopped / stepDown",
    "reading, leave: left",
    "reading, read: standingBy / standBy",
    "reading, unreadable: stopped",
    "standingBy, leave: left",
    "standingBy, unreadable: stopped",
    "standingBy, vacant: claiming / claim",
    "stopped, leave: left",
    "stopped, readable: standingBy / standBy",
  ]);
});
