import { expect, test } from "vitest";
import { simulate } from "../../../support/simulate.ts";

test("a frozen source whose lease runs out in mid-move does not report a task that never resumed", async () => {
  const job = { name: "x", duration: "1m", onDisconnect: "stop" };
  const { summary, trace } = await simulate({
    until: "5m",
    cluster: { cells: [{ name: "a", nodes: [{ count: 2, cpu: 1 }] }] },
    timing: { heartbeat: "2s" },
    steps: [
      { at: "0s", drain: "a-node-2" },
      { at: "1s", submit: job },
      { at: "2s", undrain: "a-node-2" },
      { at: "5s", migrate: { job: "x" } },
      { at: "5.5s", outage: "ledger", for: "1s" },
      { at: "6s", pause: "a-node-1", for: "12.5s" },
    ],
  });
  const reports = trace.filter(({ type }) => type === "NodeUpdate").flatMap(({ body }) => body.stays);
  const resumed = reports.map(({ report }) => report).filter(({ stay }) => stay.move === 2);
  expect(resumed.at(-1)?.phase).toBe("ended");
  expect(summary.tasks.succeeded).toBe(1);
});

test("a task that was offered to a dead target, and may not run twice, is not said to stay", async () => {
  const { summary } = await simulate({
    until: "5m",
    cluster: { cells: [{ name: "a", nodes: [{ count: 2, cpu: 1 }] }] },
    steps: [
      { at: "0s", drain: "a-node-2" },
      { at: "1s", submit: { name: "x", duration: "1m", onDisconnect: "stop" } },
      { at: "2s", undrain: "a-node-2" },
      { at: "5s", migrate: { job: "x" } },
      { at: "5.5s", outage: "ledger", for: "3s" },
      { at: "8s", kill: "a-node-2" },
    ],
  });
  expect(summary.notes.join("\n")).toContain(
    "failed to move from a-node-1: a-node-2 did not answer the hand-over and may be running the task, which has therefore left",
  );
});
