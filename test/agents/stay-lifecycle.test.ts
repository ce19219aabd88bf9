import { expect, test } from "vitest";
import { nextStayState } from "../../agents/stay-lifecycle.ts";

const ending = (cause, ranMs) => ({ cause, ranMs });
const STATES = {
  reserved: { name: "reserved" },
  preparing: { name: "preparing" },
  running: { name: "running" },
  halted: { name: "halted" },
  saved: { name: "halted", exit: ending("lost", 1) },
  stopping: { name: "stopping", cause: "preempted" },
  collecting: { name: "collecting", ending: ending("timed-out", 2) },
  ended: { name: "ended", ending: ending("timed-out", 2) },
};
const EVENTS = {
  start: { type: "start" },
  started: { type: "started" },
  halt: { type: "halt" },
  saved: { type: "saved", exit: ending("lost", 3) },
  restart: { type: "restart" },
  stop: { type: "stop", cause: "cancelled" },
  exited: { type: "exited", ending: ending("exited", 4) },
  collected: { type: "collected" },
  collectedAs: { type: "collected", ending: ending("start-failed", 5) },
};

const collecting = (cause, ranMs) => ({ name: "collecting", ending: ending(cause, ranMs) });
const stop = { name: "stopping", cause: "cancelled" };
const collectedAs = { name: "ended", ending: ending("start-failed", 5) };
const ends = { exited: collecting("exited", 4), collectedAs };
const live = { ...ends, stop, saved: collecting("lost", 3) };

/** An event that is not listed changes nothing. */
const TABLE = {
  reserved: { ...live, start: STATES.preparing },
  preparing: { ...live, started: STATES.running },
  running: { ...live, halt: STATES.halted },
  halted: { ...live, saved: { name: "halted", exit: ending("lost", 3) } },
  saved: { ...ends, restart: STATES.preparing, stop: collecting("cancelled", 1) },
  stopping: { ...ends, saved: collecting("preempted", 3) },
  collecting: { collected: STATES.ended, collectedAs },
  ended: {},
};

test.each(Object.keys(STATES))("a stay that is %s takes every event as the table says", (name) => {
  const changes = Object.entries(EVENTS)
    .map(([type, event]) => [type, nextStayState(STATES[name], event)])
    .filter(([, next]) => next !== STATES[name]);
  expect(Object.fromEntries(changes)).toEqual(TABLE[name]);
});

test("no event does anything the second time", () => {
  for (const state of Object.values(STATES)) {
    for (const event of Object.values(EVENTS)) {
      const next = nextStayState(state, event);
      expect(nextStayState(next, event)).toBe(next);
    }
  }
});
