import { expect, test } from "vitest";
import { progressOn } from "../../cli/output/moves.ts";

test("a move's bar never goes back, is full only at the hand-over, and starts over for the next task", () => {
  const drawn = [];
  const show = progressOn({ update: (share, text) => drawn.push({ share, text }) });
  for (const [job, phase, sentBytes, expectedBytes] of [
    ["x", "preparing", 0, 0],
    ["x", "sending", 80, 100],
    ["x", "sending", 90, 180],
    ["x", "sending", 200, 200],
    ["x", "handing-over", 210, 210],
    ["y", "sending", 10, 100],
  ]) {
    show({ task: { job, index: 0 }, from: "n1", to: "n2", progress: { phase, sentBytes, expectedBytes } });
  }
  expect(drawn.map(({ share }) => share)).toEqual([0, 0.8, 0.8, 0.99, 1, 0.1]);
  expect(drawn.at(-1).text).toBe("sending, 10B of 100B (y task 0 to n2)");
});
