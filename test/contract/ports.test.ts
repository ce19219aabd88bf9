import { afterAll, beforeAll, beforeEach, describe, expect, test } from "vitest";
import { ledgerKeys } from "../../protocol/ledger/records.ts";
import { groups } from "../../protocol/wire/addresses.ts";
import { hasOpenssl } from "../support/nats.ts";
import { requires } from "../support/requires.ts";
import { cancelRecord, heartbeat, jobRecord, journalRecord, queueRecord, recordingWatch } from "../support/samples.ts";
import { realWorld, virtualWorld } from "./worlds.ts";

const AWKWARD_NAMES = ["a.b", "a", "*", ">", "a b\n", "=002a", "~", "名前", "x".repeat(200), "é".repeat(200)];

describe.for([
  { name: "virtual ports", open: virtualWorld, isAvailable: true },
  { name: "one NATS server", open: () => realWorld(1), isAvailable: hasOpenssl },
  { name: "three NATS servers", open: () => realWorld(3), isAvailable: hasOpenssl, skipsOutage: true },
])("$name", ({ open, isAvailable, skipsOutage }) => {
  let world;
  let one;
  let other;
  beforeAll(async () => {
    if (!isAvailable) return;
    world = await open();
    [one, other] = [await world.spawn("one"), await world.spawn("other")];
  });
  beforeEach((context) => requires(context, isAvailable, "openssl"));
  afterAll(() => world?.stop());

  /** Also holds the port to calling back later, and once. */
  async function answerTo(ask) {
    const answers = [];
    ask((answer) => answers.push(answer));
    expect(answers).toEqual([]);
    await world.until(() => answers.length > 0);
    expect(answers).toHaveLength(1);
    return answers[0];
  }
  const write = (record, expected, { ledger } = one) => answerTo((done) => ledger.write(record, expected, done));
  const erase = (key, below) => answerTo((done) => one.ledger.erase(key, below, done));
  async function stored(prefix) {
    const watch = recordingWatch(other.ledger, prefix);
    expect(watch.seen).toEqual([]);
    await world.until(watch.isCaughtUp);
    watch.cancel();
    return watch.seen.slice(0, -1).map(({ record }) => record);
  }
  function listen({ bus }, address) {
    const got = [];
    return Object.assign(got, { cancel: bus.listen(address, (envelope) => got.push(envelope)) });
  }

  describe("clock and random", () => {
    test("a timer fires later, never early, and not once cancelled", async () => {
      const { clock } = one;
      const startMs = clock.nowMs();
      const fired = new Map();
      const delays = [0, 0.3, 7, 30];
      for (const ms of [...delays, 2 ** 32, Number.POSITIVE_INFINITY]) {
        const cancel = clock.after(ms, () => fired.set(ms, clock.nowMs() - startMs));
        clock.after(60, cancel);
      }
      for (const ms of [0, 1]) {
        const cancel = clock.after(ms, () => fired.set("cancelled", 0));
        cancel();
        cancel();
      }
      expect(fired.size).toBe(0);
      await world.until(() => fired.has(30));
      expect(new Set(fired.keys())).toEqual(new Set(delays));
      for (const [ms, waitedMs] of fired) expect(waitedMs).toBeGreaterThanOrEqual(ms);
    });

    test("an alarm rings once, at the last time that it was set for, and not once cancelled", async () => {
      const { clock } = one;
      const startMs = clock.nowMs();
      const rings = [];
      const [later, sooner, cancelled] = ["later", "sooner", "cancelled"].map((name) =>
        clock.alarm({ wake: () => rings.push([name, clock.nowMs() - startMs]) }),
      );
      for (const alarm of [later, cancelled]) alarm.set(1);
      later.set(30);
      sooner.set(1e9);
      sooner.set(0);
      cancelled.cancel();
      await world.until(() => rings.length > 1);
      await world.pass(10);
      expect(rings.map(([name]) => name).sort()).toEqual(["later", "sooner"]);
      expect(new Map(rings).get("later")).toBeGreaterThanOrEqual(30);
    });

    test("numbers lie in [0, 1), and ids are uuids that differ", () => {
      const draws = Array.from({ length: 1000 }, () => one.random.next());
      expect(draws.every((draw) => draw >= 0 && draw < 1)).toBe(true);
      const ids = [one, other].flatMap(({ random }) => Array.from({ length: 100 }, () => random.uuid()));
      expect(new Set(ids).size).toBe(200);
      expect(ids[0]).toMatch(/^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/);
    });
  });

  describe("bus", () => {
    test("any text is an address of its own", async () => {
      const inboxes = AWKWARD_NAMES.map((name) => listen(other, name));
      await world.settle();
      for (const name of AWKWARD_NAMES) one.bus.send(heartbeat(name));
      expect(inboxes.flat()).toEqual([]);
      await world.until(() => inboxes.every((inbox) => inbox.length > 0));
      await world.pass(20);
      expect(inboxes.map((inbox) => [...inbox])).toEqual(AWKWARD_NAMES.map((name) => [heartbeat(name)]));
    });

    test("a group reaches every listener, the sender too, and an any-group reaches one", async () => {
      const [all, any] = [groups.brokers("c"), groups.anyBroker("c")];
      const everyone = [one, other, other].map((ports) => listen(ports, all));
      const someone = [one, other, other].map((ports) => listen(ports, any));
      await world.settle();
      one.bus.send(heartbeat(all));
      for (let beat = 0; beat < 20; beat++) one.bus.send(heartbeat(any, beat));
      await world.until(() => everyone.every((inbox) => inbox.length > 0) && someone.flat().length >= 20);
      await world.pass(20);
      expect(everyone.map((inbox) => inbox.length)).toEqual([1, 1, 1]);
      expect(someone.flat()).toHaveLength(20);
    });

    test("nothing arrives after a cancel, even of what was sent together", async () => {
      const got = [];
      const cancel = other.bus.listen("leaver", (envelope) => {
        got.push(envelope);
        cancel();
      });
      const witness = listen(other, "leaver");
      await world.settle();
      for (const beat of [1, 2, 3]) one.bus.send(heartbeat("leaver", beat));
      await world.until(() => witness.length === 3);
      expect(got).toHaveLength(1);
    });

    test("a burst larger than one NATS message arrives whole", async () => {
      const inbox = listen(other, "sink");
      await world.settle();
      const message = { type: "JoinRefusal", nonce: "n", detail: "x".repeat(100_000) };
      for (let count = 0; count < 100; count++) one.bus.send({ from: "one", to: "sink", id: String(count), message });
      await world.until(() => inbox.length === 100);
      expect(new Set(inbox.map(({ id }) => id)).size).toBe(100);
    });
  });

  describe("ledger", () => {
    test("a write takes effect only at the expected revision, and a conflict shows what is there", async () => {
      const first = await write(queueRecord("cas", 1), 0);
      expect(first.revision).toBeGreaterThanOrEqual(1);
      const current = { revision: first.revision, record: queueRecord("cas", 1) };
      expect(await write(queueRecord("cas", 2), 0, other)).toEqual({ status: "conflict", current });
      const second = await write(queueRecord("cas", 3), first.revision, other);
      expect(second.revision).toBeGreaterThan(first.revision);
      expect((await write(queueRecord("cas", 4), first.revision)).status).toBe("conflict");
      expect((await write(queueRecord("cas", 5), undefined)).revision).toBeGreaterThan(second.revision);
      expect(await write(queueRecord("never"), 7)).toEqual({ status: "conflict", current: undefined });
    });

    test("of many who race for a key, one wins and the rest learn who", async () => {
      const results = [];
      for (let racer = 0; racer < 10; racer++) {
        (racer % 2 ? one : other).ledger.write(journalRecord("race", `w${racer}`), 0, (result) => results.push(result));
      }
      await world.until(() => results.length === 10);
      const [record, ...more] = await stored(ledgerKeys.journal("race"));
      expect(more).toEqual([]);
      const winners = results.filter(({ status }) => status === "written");
      expect(winners).toHaveLength(1);
      const conflict = { status: "conflict", current: { revision: winners[0].revision, record } };
      expect(results.filter(({ status }) => status !== "written")).toEqual(Array(9).fill(conflict));
    });

    test("a journal keeps every record, and any other key its last", async () => {
      for (const step of [1, 2, 3]) {
        await write(journalRecord("kept", `w${step}`));
        await write(queueRecord("kept", step));
      }
      expect((await stored(ledgerKeys.journal("kept"))).map(({ writeId }) => writeId)).toEqual(["w1", "w2", "w3"]);
      expect(await stored(ledgerKeys.queue("kept"))).toEqual([queueRecord("kept", 3)]);
    });

    test("a prefix covers whole parts of a key, whatever their text", async () => {
      for (const queue of AWKWARD_NAMES) await write(cancelRecord(queue, "j1"));
      for (const queue of AWKWARD_NAMES)
        expect(await stored(ledgerKeys.inbox(queue))).toEqual([cancelRecord(queue, "j1")]);
      expect(await stored(ledgerKeys.inbox("x"))).toEqual([]);
    });

    test("a watch gives what is stored, says so once, and then gives each write until it is cancelled", async () => {
      const records = [
        jobRecord("j1", { queue: "w", env: { KEY: "v" } }),
        cancelRecord("w", "j1"),
        cancelRecord("w", "j2"),
      ];
      const entry = async (record) => ({ revision: (await write(record, 0)).revision, record });
      const before = await entry(records[0]);
      const watch = recordingWatch(other.ledger, ledgerKeys.inbox("w"));
      await world.until(watch.isCaughtUp);
      const after = await entry(records[1]);
      await world.until(() => watch.seen.length === 3);
      watch.cancel();
      await entry(records[2]);
      await world.pass(50);
      expect(watch.seen).toEqual([before, "caught up", after]);
    });

    test("a watch gives a long history in order", async () => {
      const ids = Array.from({ length: 60 }, (_, index) => `${index}`.padEnd(100_000));
      let done = 0;
      const writeNext = () =>
        done < ids.length && one.ledger.write(journalRecord("long", ids[done]), undefined, () => writeNext(done++));
      writeNext();
      await world.until(() => done === ids.length);
      expect((await stored(ledgerKeys.journal("long"))).map(({ writeId }) => Number(writeId))).toEqual(ids.map(Number));
    });

    test("erasing removes the records below a revision, or all, after which the key is new", async () => {
      const key = ledgerKeys.journal("erased");
      const revisions = [];
      for (const id of ["w1", "w2", "w3"]) revisions.push((await write(journalRecord("erased", id))).revision);
      await write(journalRecord("erased2", "w1"));
      for (const nothing of [0, 1]) expect(await erase(key, nothing)).toBe(true);
      expect(await stored(key)).toHaveLength(3);
      expect(await erase(key, revisions[1])).toBe(true);
      await world.settle();
      expect((await stored(key)).map(({ writeId }) => writeId)).toEqual(["w2", "w3"]);
      expect(await erase(key, undefined)).toBe(true);
      await world.settle();
      expect(await stored(key)).toEqual([]);
      expect(await stored(ledgerKeys.journal("erased2"))).toHaveLength(1);
      expect((await write(journalRecord("erased", "w4"), 0)).revision).toBeGreaterThan(revisions[2]);
    });

    // test/faults takes one server of three away.
    if (skipsOutage) return;
    test("in an outage a write's fate is unknown, and afterwards watches go on where they were", async () => {
      const key = ledgerKeys.journal("outage");
      const { revision } = await write(journalRecord("outage", "before"), 0);
      const early = recordingWatch(other.ledger, key);
      await world.until(early.isCaughtUp);
      const mend = await world.outage();
      const late = recordingWatch(other.ledger, key);
      expect(await write(queueRecord("during"), 0)).toEqual({ status: "unknown" });
      expect(late.seen).toEqual([]);
      await mend();
      while ((await write(journalRecord("outage", "after"), revision)).status === "unknown");
      await world.until(() => early.seen.length >= 3 && late.seen.length >= 3);
      const names = ({ seen }) => seen.map((item) => item.record?.writeId ?? item);
      expect(names(early)).toEqual(["before", "caught up", "after"]);
      expect(names(late).filter((name) => name !== "caught up")).toEqual(["before", "after"]);
      for (const watch of [early, late]) watch.cancel();
    });
  });
});
