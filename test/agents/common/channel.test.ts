import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { Channel } from "../../../agents/common/channel.ts";
import { SEEDED } from "../../policy/support.ts";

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
