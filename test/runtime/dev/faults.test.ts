import { expect, test } from "vitest";
import { ledgerKeys } from "../../../protocol/ledger/records.ts";
import { Faults } from "../../../runtime/dev/faults.ts";
import { World } from "../../../simulator/world.ts";
import { until } from "../../support/cluster.ts";
import { heartbeat, queueRecord, recordingWatch } from "../../support/samples.ts";

function setUp() {
  const world = new World({ seed: 1 });
  const faults = new Faults();
  const heard = [];
  const [a, b, c] = ["a", "b", "c"].map((name) => {
    const ports = faults.ports(name, world.spawn(name));
    ports.bus.listen("@all", ({ from }) => from !== name && heard.push(from + name));
    return { ...ports, shout: () => ports.bus.send(heartbeat("@all", 1, name)) };
  });
  return { faults, heard, a, b, c, pass: () => world.timeline.advance(10) };
}

test.for([
  ["both", ["ab", "ba"]],
  ["in", ["ab", "ac", "ba", "bc"]],
  ["out", ["ab", "ba", "ca", "cb"]],
])("a partition of a and b that blocks %s lets through %j", ([blocked, expected]) => {
  const { faults, heard, a, b, c, pass } = setUp();
  faults.partition({ names: new Set(["a", "b"]), blocked });
  for (const agent of [a, b, c]) agent.shout();
  pass();
  expect(heard.sort()).toEqual(expected);
});

test("a cut-off agent's writes are lost, and its watch catches up after the healing", () => {
  const { faults, a, c, pass } = setUp();
  faults.partition({ names: new Set(["a"]), blocked: "both" });
  const watch = recordingWatch(a.ledger, ledgerKeys.queues);
  a.ledger.write(queueRecord("lost"), 0, () => {});
  c.ledger.write(queueRecord("kept"), 0, () => {});
  pass();
  expect(watch.seen).toEqual([]);
  faults.heal();
  expect(watch.seen.map((item) => item.record ?? item)).toEqual(["caught up", queueRecord("kept")]);
});

test("a paused agent gets its messages and timers afterwards, unless it has cancelled them", async () => {
  const { faults, heard, a, b, pass } = setUp();
  faults.pause("a", 20);
  b.shout();
  const cancel = a.clock.after(1, () => heard.push("cancelled"));
  a.clock.after(2, () => heard.push("timer"));
  pass();
  cancel();
  expect(heard).toEqual(["bc"]);
  await until(() => heard.length > 1);
  expect(heard).toEqual(["bc", "ba", "timer"]);
});
