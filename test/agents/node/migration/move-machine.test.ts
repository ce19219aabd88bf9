import { expect, test } from "vitest";
import { moveMachine } from "../../../../agents/node/migration/move-machine.ts";
import { transitionsOf } from "../../../support/statechart.ts";

const EVENTS = [
  ...["turn", "chosen", "refused", "reserved", "gateOpened", "permitted"],
  ...["transferred", "failedRunning", "failedHalted", "recorded", "accepted", "declined", "abort"],
];
const PLAIN = {
  replyMs: 1,
  isDryRun: false,
  isDisplaced: false,
  needsPermit: false,
  mayRunTwice: false,
  mayOffer: true,
};

const walk = (changes) => transitionsOf(moveMachine, EVENTS, [{ ...PLAIN, ...changes }]);
const plain = walk({});

/** The transitions that a plain move does not have. */
function differenceFor(changes) {
  const rows = walk(changes);
  return rows.filter((row) => !plain.includes(row));
}

test("every transition of a move of a task that may never run twice, whose requests time out", () => {
  expect(plain).toEqual([
    "negotiating, abort: failed / releaseReservation",
    "negotiating, chosen: reserving / requestReservation",
    "queued, abort: failed / releaseReservation",
    "queued, turn: negotiating / negotiate",
    "reserved.offering, abort: failed / releaseReservation",
    "reserved.offering, accepted: handedOver / depart",
    "reserved.offering, after offerRetry: leftToMasters / depart, releaseReservation",
    "reserved.offering, declined: resumed / resume, releaseReservation",
    "reserved.recording, abort: failed / releaseReservation",
    "reserved.recording, after ledgerTimeout: resumed / resume, releaseReservation",
    "reserved.recording, recorded: reserved.offering / offer",
    "reserved.transferring, abort: failed / releaseReservation",
    "reserved.transferring, failedHalted: resumed / resume, releaseReservation",
    "reserved.transferring, failedRunning: failed / releaseReservation",
    "reserved.transferring, transferred: reserved.recording / reportDeparture",
    "reserving, abort: failed / releaseReservation",
    "reserving, after reply: negotiating / tryNextTarget",
    "reserving, refused: negotiating / tryNextTarget",
    "reserving, reserved: reserved.transferring / holdReservation, transfer",
  ]);
});

test("a dry run reserves nothing", () => {
  expect(differenceFor({ isDryRun: true })).toEqual(["negotiating, chosen: planned"]);
});

test("a displaced task waits at its gate, and asks for its permit only after that", () => {
  expect(differenceFor({ isDisplaced: true })).toEqual([
    "reserved.awaitingGate, abort: failed / releaseReservation",
    "reserved.awaitingGate, gateOpened: reserved.transferring / transfer",
    "reserving, reserved: reserved.awaitingGate / holdReservation",
  ]);
  expect(differenceFor({ isDisplaced: true, needsPermit: true })).toEqual(
    expect.arrayContaining([
      "reserving, reserved: reserved.awaitingGate / holdReservation",
      "reserved.awaitingGate, gateOpened: reserved.awaitingPermit / requestPermit",
    ]),
  );
});

test("a replica of a service with maxUnavailable is not halted without a permit", () => {
  expect(differenceFor({ needsPermit: true })).toEqual([
    "reserved.awaitingPermit, abort: failed / releaseReservation",
    "reserved.awaitingPermit, after permitRetry: failed / releaseReservation",
    "reserved.awaitingPermit, permitted: reserved.transferring / transfer",
    "reserving, reserved: reserved.awaitingPermit / holdReservation, requestPermit",
  ]);
});

test("a task that may run twice is offered without the ledger, and resumes if the target is silent", () => {
  expect(differenceFor({ mayRunTwice: true })).toEqual([
    "reserved.offering, after offerRetry: resumed / resume, releaseReservation",
    "reserved.transferring, transferred: reserved.offering / reportDeparture, offer",
  ]);
});

test("a task that was never offered resumes", () => {
  expect(differenceFor({ mayOffer: false })).toEqual([
    "reserved.readyToOffer, abort: failed / releaseReservation",
    "reserved.readyToOffer, after offerRetry: resumed / resume, releaseReservation",
    "reserved.recording, recorded: reserved.readyToOffer",
  ]);
});

test("each request is repeated while it has time left", () => {
  const rows = walk({ needsPermit: true, mayRetry: () => true });
  expect(rows.filter((row) => /after (reply|\w+Retry)/.test(row))).toEqual([
    "reserved.awaitingPermit, after permitRetry: reserved.awaitingPermit / requestPermit",
    "reserved.offering, after offerRetry: reserved.offering / offer",
    "reserving, after reply: reserving / requestReservation",
  ]);
  expect(walk({ mayOffer: false, mayRetry: () => true }).join()).not.toContain("readyToOffer, after");
});
