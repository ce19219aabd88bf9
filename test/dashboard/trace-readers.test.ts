import { expect, test } from "vitest";
import { MessageLog } from "../../dashboard/server/message-log.ts";
import { MoveLog } from "../../dashboard/server/move-log.ts";
import { StartLog } from "../../dashboard/server/start-log.ts";
import { simulate } from "../support/simulate.ts";

const { trace, summary, attempts } = await simulate({
  until: "2m",
  cluster: { cells: [{ name: "a", nodes: [{ count: 4, cpu: 2, memory: "4Gi" }] }] },
  policy: { rebalance: false },
  steps: [
    { at: "1s", submit: { name: "array", count: 3, duration: "forever", resources: { memory: "1Gi" } } },
    { at: "10s", migrate: { job: "array", task: 1 } },
  ],
});
const { job } = trace.find(({ type }) => type === "LaunchRequest").body;

function fed(reader, records = trace) {
  for (const record of records) reader.take(record);
  return reader;
}

test("a move is in flight from its reservation to its hand-over, and is given up when its nodes fall silent", () => {
  const [source, target] = attempts.filter(({ task }) => task === 1);
  const route = { job, task: 1, from: source.node, to: target.node };
  const halfway = fed(
    new MoveLog(),
    trace.filter(({ time }) => time < 15),
  );
  expect(halfway.rows(15_000)).toMatchObject([{ ...route, state: "moving" }]);
  expect(halfway.rows(60_000)).toMatchObject([{ ...route, state: "abandoned" }]);
  const [move, ...others] = fed(new MoveLog()).rows(120_000);
  expect([move, ...others]).toMatchObject([{ ...route, state: "done" }]);
  expect(move.bytes / 1e6).toBeCloseTo(summary.migrations.megabytes, 1);
});

test("a task's conversation holds its own part of each batch, and no repeats", () => {
  const conversations = fed(new MessageLog());
  for (const { task, node } of attempts.slice(0, 3)) {
    const { messages } = conversations.of({ job, index: task });
    const count = (wanted) => messages.filter(({ type }) => type === wanted).length;
    expect(messages[0]).toMatchObject({ type: "LaunchRequest", gist: `match on ${node}` });
    expect([count("MigrateCommand"), count("ReservationRenewal")]).toEqual(task === 1 ? [1, 1] : [0, 0]);
  }
});

test("past its size, the store keeps the latest messages", () => {
  const typesIn = (store) =>
    fed(store)
      .of({ job, index: 1 })
      .messages.map(({ type }) => type);
  const [all, kept] = [typesIn(new MessageLog()), typesIn(new MessageLog(5_000))];
  expect(kept.length).toBeGreaterThan(0);
  expect(kept.length).toBeLessThan(all.length);
  expect(kept).toEqual(all.slice(-kept.length));
});

test("allocation times from the trace are the true ones plus one message, and count no move or repeat", () => {
  const { count, p50 } = fed(new StartLog(), [...trace, ...trace]).distribution(() => 1_000);
  expect(count).toBe(3);
  expect(p50).toBeCloseTo(summary.allocationMs.p50 + 0.5, 1);
});
