import { describe, expect, test } from "vitest";
import { ledgerKeys } from "../../protocol/ledger/records.ts";
import { LEDGER, partitionOf } from "../../simulator/network.ts";
import { CODEC_WIRE } from "../../simulator/wire.ts";
import { World } from "../../simulator/world.ts";

const beat = (from, to, number) => ({ from, to, message: { type: "Heartbeat", beat: number } });
const COUNT = 4000;

/** What arrives of 4,000 numbered messages, sent a millisecond apart. */
function stream(network, seed = 1) {
  const world = new World({ seed, network });
  const [sender, receiver] = [world.spawn("a"), world.spawn("b")];
  const arrivals = [];
  receiver.bus.listen("b", ({ message }) => arrivals.push([message.beat, world.timeline.nowMs - message.beat]));
  for (let number = 0; number < COUNT; number++) {
    sender.bus.send(beat("a", "b", number));
    world.timeline.advance(1);
  }
  world.timeline.advance(10_000);
  return { numbers: arrivals.map(([number]) => number), delays: arrivals.map(([, delayMs]) => delayMs) };
}

const inOrder = (numbers) => numbers.every((number, index) => number === index);

describe("the bus", () => {
  test("jitter varies the delay and keeps one sender's order", () => {
    const { numbers, delays } = stream({ delayMs: 10, jitterMs: 5 });
    expect(inOrder(numbers)).toBe(true);
    expect(Math.min(...delays)).toBeGreaterThanOrEqual(10);
    expect(Math.max(...delays)).toBeLessThanOrEqual(15.001);
    expect(new Set(delays).size).toBeGreaterThan(100);
  });

  test("loss and duplication come at their stated rates", () => {
    expect(stream({ loss: 0.2 }).numbers.length / COUNT).toBeCloseTo(0.8, 1);
    expect(stream({ duplicate: 0.2 }).numbers.length / COUNT).toBeCloseTo(1.2, 1);
  });

  test("reordering loses nothing, and holds nothing up for longer than lateBy", () => {
    const { numbers, delays } = stream({ reorder: 0.1, lateByMs: 200 });
    expect(inOrder(numbers)).toBe(false);
    expect(inOrder(numbers.toSorted((left, right) => left - right))).toBe(true);
    expect(Math.max(...delays)).toBeLessThanOrEqual(200.501);
  });

  test("one seed gives one history, and another seed another", () => {
    const network = { loss: 0.1, jitterMs: 3 };
    expect(stream(network, 7)).toEqual(stream(network, 7));
    expect(stream(network, 8)).not.toEqual(stream(network, 7));
  });

  test.each([
    ["both", ["a>b"]],
    ["in", ["a>b", "a>c"]],
    ["out", ["a>b", "c>a"]],
  ])("a partition of a and b that blocks %s lets %j through, until it is mended", (blocked, through) => {
    const world = new World({ seed: 1 });
    const ports = Object.fromEntries(["a", "b", "c"].map((name) => [name, world.spawn(name)]));
    const heard = [];
    for (const [name, { bus }] of Object.entries(ports)) bus.listen(name, ({ from }) => heard.push(`${from}>${name}`));
    const exchange = () => {
      for (const [from, to] of ["ab", "ac", "ca"]) ports[from].bus.send(beat(from, to, 0));
      world.timeline.advance(1);
      return heard.splice(0);
    };
    const mend = world.network.cut(partitionOf(["a", "b"], blocked));
    expect(exchange()).toEqual(through);
    mend();
    expect(exchange()).toEqual(["a>b", "a>c", "c>a"]);
  });

  test("with the codec as its wire, it refuses a message that could not travel", () => {
    const { bus } = new World({ seed: 1, wire: CODEC_WIRE }).spawn("a");
    expect(() => bus.send(beat("a", "b", -1))).toThrow(/Heartbeat cannot be read back: message.beat/);
    const message = { type: "JoinRefusal", nonce: "", detail: "x".repeat(2e6) };
    expect(() => bus.send({ from: "a", to: "b", message })).toThrow(/over the limit/);
  });
});

describe("the ledger", () => {
  const record = { kind: "queue", name: "q", position: 0 };

  function write(prepare) {
    const world = new World({ seed: 1 });
    const results = [];
    prepare(world);
    world.spawn("a").ledger.write(record, 0, ({ status }) => results.push(status));
    world.timeline.advance(10_000);
    return { results, stored: world.ledger.read(ledgerKeys.queues).length };
  }

  test("a write whose answer is lost is unknown, and has happened", () => {
    expect(write(({ network }) => network.cut(partitionOf(["a"], "in")))).toEqual({ results: ["unknown"], stored: 1 });
  });

  test("a write in an outage is unknown, and has not happened", () => {
    expect(write(({ network }) => network.cut(partitionOf([LEDGER])))).toEqual({ results: ["unknown"], stored: 0 });
  });

  test("a full disk refuses", () => {
    expect(write(({ ledger }) => Object.assign(ledger, { isFull: true }))).toEqual({ results: ["refused"], stored: 0 });
  });
});
