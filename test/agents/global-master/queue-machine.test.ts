import { expect, test } from "vitest";
import { queueMachine } from "../../../agents/global-master/queue/machine.ts";
import { transitionsOf } from "../../support/statechart.ts";

function transitionsAfterReading(isJustRestored) {
  const events = [
    "claimed",
    { type: "journalRead", isJustRestored },
    "restoring",
    "unreadable",
    "inboxRead",
    "entered",
  ];
  const inputs = [true, false].map((isHeard) => ({ heartbeatMs: 1, hasHeardNodes: () => isHeard }));
  return transitionsOf(queueMachine, events, inputs);
}

const IN_EITHER_CASE = [
  "awaitingRestore, after heartbeat: awaitingRestore / reload",
  "claiming, claimed: readingJournal / readJournal",
  "readingInbox, inboxRead: serving.resuming",
  "readingJournal, journalRead: readingInbox / readInbox",
  "readingJournal, restoring: awaitingRestore / refuse",
  "readingJournal, unreadable: stopped / refuse",
  "serving.scheduling, entered: serving.scheduling / schedule",
];

test("every transition of a queue", () => {
  expect(transitionsAfterReading(false)).toEqual(
    [...IN_EITHER_CASE, "serving.resuming, entered: serving.scheduling / serve"].sort(),
  );
});

test("every transition of a queue that has just been restored", () => {
  expect(transitionsAfterReading(true)).toEqual(
    [
      ...IN_EITHER_CASE,
      "serving.resuming, entered: serving.adopting / serve",
      "serving.adopting, after heartbeat: serving.scheduling",
    ].sort(),
  );
});
