import { expect, test } from "vitest";
import { createMachine } from "xstate";
import { nodeMachine } from "../../../agents/node/machine.ts";
import { transitionsOf } from "../../support/statechart.ts";

const EVENTS = [
  "recovered",
  "inspected",
  "drain",
  "undrain",
  "leave",
  "strained",
  "relieved",
  "blocklisted",
  "cleared",
];
const CONDITIONS = [false, true].flatMap((isDrained) => [false, true].map((isSick) => ({ isDrained, isSick })));

/** The regions are independent, so each is walked alone: from each of its states, in each of these conditions. */
function walk(name, conditions = CONDITIONS) {
  const { config, implementations } = nodeMachine;
  const region = config.states[name];
  const rows = Object.keys(region.states).flatMap((initial) =>
    transitionsOf(createMachine({ ...region, initial, context: config.context }, implementations), EVENTS, conditions),
  );
  return [...new Set(rows)].sort();
}

/** A change of the machine's condition is found at any of three events. */
const found = (from, to) => ["drain", "inspected", "undrain"].map((event) => `${from}, ${event}: ${to}`);
const LEAVES = ["drained", "ready", "sick"].map((from) => `${from}, leave: leaving / advertise`);

test.each([
  [{ isDrained: false, isSick: false }, ["drained", "sick"], "ready / advertise"],
  [{ isDrained: false, isSick: true }, ["drained", "ready"], "sick / advertise"],
  [{ isDrained: true, isSick: false }, ["ready", "sick"], "drained / revokeReservations, advertise"],
  [{ isDrained: true, isSick: true }, ["ready", "sick"], "drained / revokeReservations, advertise"],
])("every transition of a node's admission, on a machine that is %o", (condition, others, next) => {
  expect(walk("admission", [condition])).toEqual([...others.flatMap((from) => found(from, next)), ...LEAVES].sort());
});

test("every transition of a node's place on its master's blocklist", () => {
  expect(walk("blocklist")).toEqual(["clear, blocklisted: listed", "listed, cleared: clear"]);
});

test("every transition of a node's load", () => {
  expect(walk("load")).toEqual([
    "draining, after retry: draining / evacuate",
    "draining, drain: draining / evacuate",
    "draining, undrain: stable",
    "recovering, recovered: draining / join, evacuate",
    "recovering, recovered: stable / join",
    "shedding, after retry: shedding / shed",
    "shedding, drain: draining / evacuate",
    "shedding, relieved: stable",
    "shedding, strained: shedding / shed",
    "stable, drain: draining / evacuate",
    "stable, strained: shedding / shed",
  ]);
});
