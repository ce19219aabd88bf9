import { expect, test } from "vitest";
import { negotiationMachine } from "../../../agents/negotiation/machine.ts";
import { transitionsOf } from "../../support/statechart.ts";

test("every transition of a negotiation", () => {
  const events = ["recommended", "collected", "refused", "exhausted", "settled"];
  const inputs = [false, true].map((may) => ({ replyMs: 1, mayAskAgain: () => may }));
  expect(transitionsOf(negotiationMachine, events, inputs)).toEqual([
    "asking, after reply: collecting / collect",
    "asking, recommended: collecting / collect",
    "asking, settled: settled",
    "collecting, after reply: committing / commit",
    "collecting, collected: committing / commit",
    "collecting, settled: settled",
    "committing, exhausted: asking / ask",
    "committing, exhausted: failed / giveUp",
    "committing, refused: committing / commit",
    "committing, settled: settled",
  ]);
});
