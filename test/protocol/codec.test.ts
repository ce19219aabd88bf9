import fc from "fast-check";
import { pack } from "msgpackr";
import { describe, expect, test } from "vitest";
import { ledgerFormat } from "../../protocol/ledger/format.ts";
import { ledgerRecordSchema } from "../../protocol/ledger/records.ts";
import { limits } from "../../protocol/limits.ts";
import { decodeFrame, encodeFrame, encodeInPieces } from "../../protocol/wire/codec.ts";
import { envelopeSchema, MESSAGE_TYPES, PROTOCOL_VERSION } from "../../protocol/wire/envelope.ts";
import { subjects, toToken } from "../../protocol/wire/subjects.ts";
import { arbitraryOf } from "../support/arbitrary.ts";
import { heartbeat, queueRecord } from "../support/samples.ts";

const SEEDED = { seed: 1, numRuns: 500 };
const envelopes = arbitraryOf(envelopeSchema);
const anyText = fc.string({ unit: fc.integer({ min: 0, max: 0xffff }).map((unit) => String.fromCharCode(unit)) });
const awkwardText = fc.oneof(anyText, fc.string({ unit: fc.constantFrom(..."=.*> ~02ae\n"), maxLength: 6 }));

/** Drops `undefined` and makes one kind of all byte arrays. */
const plain = (value) =>
  JSON.stringify(value, (_, item) => (item instanceof Uint8Array ? { type: "Buffer", data: [...item] } : item));

describe("frames", () => {
  test("every kind of message comes back as it was sent", () => {
    const seen = new Set();
    const roundTrip = (sent) => {
      const { envelopes: got, problems } = decodeFrame(encodeFrame(sent));
      expect(problems).toEqual([]);
      expect(plain(got)).toBe(plain(sent.map((envelope) => envelopeSchema.parse(envelope))));
      for (const { message } of got) seen.add(message.type);
    };
    fc.assert(fc.property(fc.array(envelopes, { minLength: 1, maxLength: 3 }), roundTrip), SEEDED);
    expect(seen).toEqual(new Set(MESSAGE_TYPES));
  });

  test("damaged or random bytes give valid messages or problems, and never a throw", () => {
    const damaged = fc.tuple(envelopes, fc.nat(), fc.nat(255), fc.boolean()).map(([envelope, at, byte, cut]) => {
      const bytes = Buffer.from(encodeFrame([envelope]));
      bytes[at % bytes.length] = byte;
      return cut ? bytes.subarray(0, at % bytes.length) : bytes;
    });
    const survives = (bytes) => {
      for (const envelope of decodeFrame(bytes).envelopes) {
        if (envelope.message.type !== "Unreadable") envelopeSchema.parse(envelope);
      }
      expect(decodeFrame(encodeFrame([heartbeat("next")])).envelopes).toEqual([heartbeat("next")]);
    };
    fc.assert(fc.property(fc.oneof(damaged, fc.uint8Array()), survives), { ...SEEDED, numRuns: 2000 });
  });

  test("an unknown or malformed message is dropped alone, and an unknown field is ignored", () => {
    const [unknown, malformed] = [{ type: "FromALaterRelease" }, { type: "Heartbeat", beat: -1 }];
    const items = [
      { ...heartbeat("a"), message: unknown },
      { ...heartbeat("a"), later: 1 },
      { ...heartbeat("a"), message: malformed },
      7,
    ];
    const { envelopes: kept, problems } = decodeFrame(pack([PROTOCOL_VERSION, items]));
    expect(kept).toEqual([heartbeat("a")]);
    expect(problems).toHaveLength(3);
  });

  test("a numbered message of a session that cannot be read keeps its place", () => {
    const numbered = (number, message) => ({ ...heartbeat("a"), session: { id: "s", number, received: 0 }, message });
    const sent = [numbered(1, { type: "Later" }), numbered(2, { type: "StopRequest" }), numbered(3, 7), numbered(0, 7)];
    const { envelopes: kept, problems } = decodeFrame(pack([PROTOCOL_VERSION, sent]));
    expect(kept.map(({ session, message }) => [session.number, message.type, message.isUnknownType])).toEqual([
      [1, "Unreadable", true],
      [2, "Unreadable", false],
      [3, "Unreadable", false],
    ]);
    expect(problems).toHaveLength(4);
  });

  test.for([
    ["another version", pack([PROTOCOL_VERSION + 1, [heartbeat("a")]]), /version 2/],
    ["no version", pack({ version: 1 }), /no version/],
    ["nothing", Buffer.alloc(0), /MessagePack/],
    ["nesting without end", Buffer.alloc(500_000, 0x91), /MessagePack/],
    ["a list that claims four billion items", Buffer.from([0xdd, 0xff, 0xff, 0xff, 0xff]), /MessagePack/],
  ])("%s is one problem", ([, bytes, problem]) => {
    expect(decodeFrame(bytes)).toEqual({ envelopes: [], problems: [expect.stringMatching(problem)] });
  });

  test("a problem does not quote the data", () => {
    const { problems } = decodeFrame(Buffer.concat([pack("hunter2"), pack("hunter2")]));
    expect(problems).toEqual([expect.not.stringContaining("hunter2")]);
  });

  test("many messages are split into frames under the limit, in order", () => {
    const sent = Array.from({ length: 50 }, (_, beat) => heartbeat("a", beat, "x".repeat(70_000)));
    const frames = encodeInPieces(sent, encodeFrame);
    expect(Math.max(...frames.map(({ length }) => length))).toBeLessThanOrEqual(limits.frameBytes);
    expect(frames.flatMap((frame) => decodeFrame(frame).envelopes)).toEqual(sent);
  });
});

describe("ledger records", () => {
  const requiresNothing = (record) => !(record.requires ?? record.job?.spec?.task.requires)?.length;

  test("every record comes back as it was written", () => {
    const roundTrip = (record) => {
      expect(ledgerFormat.decode(ledgerFormat.encode(record))).toEqual({ value: record });
    };
    fc.assert(fc.property(arbitraryOf(ledgerRecordSchema).filter(requiresNothing), roundTrip), SEEDED);
  });

  test("the stored form of version 1 is plain MessagePack, and stays readable", () => {
    const stored = Buffer.from("920183a46b696e64a57175657565a46e616d65a171a8706f736974696f6e02", "hex");
    expect(ledgerFormat.decode(stored)).toEqual({ value: queueRecord("q", 2) });
    expect(Buffer.from(ledgerFormat.encode({ ...queueRecord("q", 2), share: undefined })).toString("hex")).toBe(
      stored.toString("hex"),
    );
  });

  test("a later version is told from rubbish", () => {
    expect(ledgerFormat.decode(pack([3, {}])).isNewer).toBe(true);
    expect(ledgerFormat.decode(pack([1, {}])).isNewer).toBe(false);
  });
});

describe("subjects", () => {
  test("any text is one literal token, from which it can be read back", () => {
    const check = (text) => {
      const token = toToken(text);
      expect(token).toMatch(/^[\w@/=-]+$/);
      const readBack =
        token === "=" ? "" : token.replace(/=(.{4})/g, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)));
      expect(readBack).toBe(text);
    };
    fc.assert(fc.property(awkwardText, check), SEEDED);
  });

  test("a ledger prefix matches just the keys that start with its parts", () => {
    const keys = fc.array(fc.constantFrom("a", "a.b", "b", "~", "", ">"), { minLength: 1, maxLength: 3 });
    const check = (prefix, key) => {
      const matches = subjects.ledgerKey(key).startsWith(subjects.ledgerPrefix(prefix).slice(0, -1));
      expect(matches).toBe(prefix.every((part, index) => key[index] === part));
    };
    fc.assert(fc.property(keys, keys, check), SEEDED);
  });
});
