import { setImmediate as nextInput } from "node:timers/promises";
import { expect, test } from "vitest";
import { atEndOfTurn, soon } from "../../runtime/turns.ts";

test("a turn sends after its work, and skips what was cancelled meanwhile", async () => {
  const ran = [];
  atEndOfTurn(() => ran.push("send"));
  soon(() => ran.push("work") && cancel());
  const cancel = soon(() => ran.push("cancelled"));
  await nextInput();
  expect(ran).toEqual(["work", "send"]);
});

test("work that always asks for more still lets the process send and read", async () => {
  let cancel;
  let rounds = 0;
  const spin = () => {
    rounds++;
    cancel = soon(spin);
  };
  spin();
  await new Promise((sent) => atEndOfTurn(sent));
  const roundsWhenSent = rounds;
  await nextInput();
  cancel();
  expect(rounds).toBeGreaterThan(roundsWhenSent);
});
