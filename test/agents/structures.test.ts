import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { Channel } from "../../agents/common/channel.ts";
import { SlotSet } from "../../agents/common/slot-set.ts";
import { BitVector, scanAll } from "../../agents/global-master/cells/bit-vector.ts";
import { RankedTree } from "../../agents/global-master/scheduler/ranked-tree.ts";
import { seededRandom } from "../../protocol/seeded-random.ts";
import { StayMap } from "../../protocol/stay-map.ts";
import { SEEDED } from "../policy/support.ts";

describe("the ranked tree", () => {
  const within = (cpu, memory) => (cpuMillis, memoryBytes) => cpuMillis <= cpu && memoryBytes <= memory;

  test("finds the same first job that fits as a sorted list does", () => {
    const step = fc.record({ rank: fc.nat(5), cpuMillis: fc.nat(8), memoryBytes: fc.nat(8), removes: fc.nat(60) });
    const agrees = (steps, cpu, memory) => {
      const tree = new RankedTree(seededRandom(1, "tree"));
      const list = [];
      const fits = within(cpu, memory);
      for (const [serial, { removes, ...entry }] of steps.entries()) {
        list.push({ item: serial, serial, ...entry });
        tree.insert(list.at(-1));
        for (const removed of list.splice(removes, 1)) tree.remove(removed);
        list.sort((left, right) => left.rank - right.rank || left.serial - right.serial);
        expect(tree.first(fits)[0]).toBe(list.find(({ cpuMillis, memoryBytes }) => fits(cpuMillis, memoryBytes)));
      }
      expect(tree.least?.cpuMillis ?? Infinity).toBe(Math.min(...list.map(({ cpuMillis }) => cpuMillis)));
    };
    fc.assert(fc.property(fc.array(step, { size: "medium" }), fc.nat(8), fc.nat(8), agrees), SEEDED);
  });

  test("looks at under a hundred of 20,000 jobs to find the only one that fits", () => {
    const tree = new RankedTree(seededRandom(1, "tree"));
    for (let serial = 0; serial < 20_000; serial++) {
      tree.insert({ item: serial, serial, rank: serial, cpuMillis: serial === 17_000 ? 1 : 4, memoryBytes: 0 });
    }
    let looks = 0;
    expect(tree.first((cpuMillis) => ++looks > 0 && cpuMillis <= 1)[0].item).toBe(17_000);
    expect(looks).toBeLessThan(100);
  });
});

describe("bit vectors", () => {
  const slots = fc.uniqueArray(fc.nat(130), { maxLength: 120, size: "max" });
  const vectorOf = (set) => {
    const vector = new BitVector();
    for (const slot of [31, 32]) vector.set(slot, true);
    for (const slot of [31, 32]) vector.set(slot, false);
    for (const slot of set) vector.set(slot, true);
    return vector;
  };

  test("visit each slot that all of them have once, going round from the first", () => {
    const agrees = (sets, first) => {
      const vectors = sets.map(vectorOf);
      // As in a cell, whose first vector has heard of every node.
      vectors[0].set(131, false);
      const visited = [];
      expect(scanAll(vectors, first, (slot) => void visited.push(slot))).toBeUndefined();
      const round = Array.from({ length: 131 }, (_, step) => (first + step) % 131);
      expect(visited).toEqual(round.filter((slot) => sets.every((set) => set.includes(slot))));
    };
    fc.assert(fc.property(fc.array(slots, { minLength: 1, maxLength: 3 }), fc.nat(130), agrees), SEEDED);
  });

  test("say where the visit stopped", () => {
    expect(scanAll([vectorOf([3, 40, 70])], 41, (slot) => slot < 50)).toBe(3);
  });
});

describe("a session's channel", () => {
  function link() {
    const wire = [];
    const delivered = [];
    const scopeOf = (name) => ({ name, clock: { nowMs: () => 0 }, bus: { send: (envelope) => wire.push(envelope) } });
    const ends = {
      a: new Channel(scopeOf("a"), "b", "s", () => {}),
      b: new Channel(scopeOf("b"), "a", "s", ({ message }) => delivered.push(message.change)),
    };
    const arrive = (envelope) => {
      ends[envelope.to].confirm(envelope.session);
      ends[envelope.to].receive(envelope, envelope.session);
    };
    const flush = () => {
      while (wire.length > 0) arrive(wire.shift());
    };
    return { ...ends, wire, delivered, arrive, flush };
  }

  test("turns changes of +10, -3 and +2, the second delivered twice, into 9", () => {
    const { a, wire, delivered, arrive } = link();
    for (const change of [10, -3, 2]) a.send({ change });
    for (const index of [0, 1, 1, 2]) arrive(wire[index]);
    expect(delivered.reduce((sum, change) => sum + change)).toBe(9);
  });

  test("fills a gap without waiting for a heartbeat", () => {
    const { a, wire, delivered, flush } = link();
    for (const change of [0, 1, 2, 3]) a.send({ change });
    wire.splice(1, 2);
    flush();
    expect(delivered).toEqual([0, 1, 2, 3]);
  });

  test("delivers each message once and in order, whatever is lost, repeated or late", () => {
    const step = fc.tuple(fc.constantFrom("send", "send", "lose", "deliver", "repeat", "resend"), fc.nat());
    const holds = (steps) => {
      const { a, b, wire, delivered, arrive, flush } = link();
      const sent = [];
      for (const [what, pick] of steps) {
        if (what === "send") a.send({ change: sent.push(sent.length) - 1 });
        else if (what === "resend") a.resendOlderThan(0);
        else if (wire.length > 0) {
          const index = pick % wire.length;
          const [envelope] = what === "repeat" ? [wire[index]] : wire.splice(index, 1);
          if (what !== "lose") arrive(envelope);
        }
      }
      expect(delivered).toEqual(sent.slice(0, delivered.length));
      a.resendOlderThan(0);
      flush();
      expect(delivered).toEqual(sent);
      b.sendUnnumbered({ type: "HeartbeatResponse" });
      flush();
      a.resendOlderThan(0);
      expect(wire).toEqual([]);
    };
    fc.assert(fc.property(fc.array(step, { size: "medium" }), holds), SEEDED);
  });
});

test("a stay map agrees with a Map, below and above the size at which it becomes one", () => {
  const id = fc.record({ job: fc.constantFrom("a", "b"), index: fc.nat(9), attempt: fc.nat(1), move: fc.nat(1) });
  const steps = fc.array(fc.tuple(id, fc.nat(3)), { maxLength: 250, size: "max" });
  const agrees = (planned) => {
    const [map, model] = [new StayMap(({ stay }) => stay), new Map()];
    for (const [serial, [stay, action]] of planned.entries()) {
      const key = JSON.stringify(stay);
      expect(map.get({ ...stay })).toBe(model.get(key));
      if (action === 0) {
        map.delete({ ...stay });
        model.delete(key);
      } else map.set(model.set(key, { stay, serial }).get(key));
    }
    expect([map.size, ...map]).toEqual([model.size, ...model.values()]);
  };
  fc.assert(fc.property(steps, agrees), SEEDED);
});

test("a slot set keeps the latest node of each slot, in the order of entry, and starts afresh once taken", () => {
  const set = new SlotSet();
  const nodes = [70, 0, 70, 3].map((slot, serial) => ({ slot, serial }));
  for (const node of nodes) set.add(node);
  expect(set.takeAll()).toEqual([nodes[2], nodes[1], nodes[3]]);
  set.add(nodes[3]);
  expect(set.takeAll()).toEqual([nodes[3]]);
});
