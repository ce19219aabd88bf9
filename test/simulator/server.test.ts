import { expect, test } from "vitest";
import { World } from "../../simulator/world.ts";

const beat = (number) => ({ from: "users", to: "a", message: { type: "Heartbeat", beat: number } });

/** Agent `a` needs 2 ms for a message and 1 ms for an entry. The network takes no time. */
function thinker() {
  const world = new World({ seed: 1, network: { delayMs: 0 }, thinking: { messageMs: 2, entryMs: 1 } });
  const [agent, users] = [world.spawn("a"), world.spawnUsers("users")];
  const events = [];
  const note = (what) => events.push([what, world.timeline.nowMs]);
  agent.bus.listen("a", ({ message }) => note(message.beat ?? message.type));
  users.bus.listen("users", ({ message }) => note(`reply ${message.beat}`));
  return { world, agent, users, events, note };
}

test("messages that come together are read one after another, and a batch pays for each entry", () => {
  const { world, users, events } = thinker();
  users.bus.send(beat(1));
  users.bus.send({ from: "users", to: "a", message: { type: "ReportsRecorded", ended: [{}, {}], departing: [{}] } });
  users.bus.send(beat(2));
  world.timeline.advance(100);
  users.bus.send(beat(3));
  world.timeline.advance(100);
  expect(events).toEqual([
    [1, 2],
    ["ReportsRecorded", 7],
    [2, 9],
    [3, 102],
  ]);
});

test("sending takes time too, and a timer waits for the work before it unless it is cancelled", () => {
  const { world, agent, events, note } = thinker();
  for (const number of [1, 2]) agent.bus.send({ ...beat(number), to: "users" });
  agent.clock.after(1, () => note("timer"));
  const cancel = agent.clock.after(1, () => note("cancelled timer"));
  world.timeline.advance(3);
  cancel();
  world.timeline.advance(100);
  expect(events.toSorted()).toEqual([
    ["reply 1", 2],
    ["reply 2", 4],
    ["timer", 4],
  ]);
});

test("a ledger write and its answer cost a message each", () => {
  const { world, agent, events, note } = thinker();
  agent.ledger.write({ kind: "queue", name: "q", position: 0 }, 0, ({ status }) => note(status));
  world.timeline.advance(100);
  expect(events).toEqual([["written", 4]]);
});

test("a pause holds the queue up and keeps its order", () => {
  const { world, agent, users, events } = thinker();
  for (const number of [1, 2]) users.bus.send(beat(number));
  world.timeline.advance(1);
  agent.clock.pause(9);
  users.bus.send(beat(3));
  world.timeline.advance(100);
  expect(events).toEqual([
    [1, 10],
    [2, 12],
    [3, 14],
  ]);
});

test("a process that dies reads and sends nothing more", () => {
  const { world, agent, users, events } = thinker();
  for (const number of [1, 2]) agent.bus.send({ ...beat(number), to: "users" });
  users.bus.send(beat(3));
  world.timeline.advance(3);
  agent.clock.kill();
  world.timeline.advance(100);
  expect(events).toEqual([["reply 1", 2]]);
});
