import { join } from "node:path";
import fc from "fast-check";
import { pack, unpack } from "msgpackr";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { withRequirements } from "../../protocol/compat/capabilities.ts";
import { ledgerFormat } from "../../protocol/ledger/format.ts";
import { ledgerRecordSchema } from "../../protocol/ledger/records.ts";
import { decodeFrame, defineFormat, encodeFrame } from "../../protocol/wire/codec.ts";
import { envelopeSchema } from "../../protocol/wire/envelope.ts";
import { arbitraryOf } from "../support/arbitrary.ts";
import { buildFirstRelease, hasFirstRelease } from "../support/release.ts";
import { requires } from "../support/requires.ts";
import { jobRecord, journalRecord } from "../support/samples.ts";

const SEEDED = { seed: 1, numRuns: 1_000 };
/** A lease is rewritten only to mark it vacant, so these may be lost. */
const LEASE_EXTRAS = ["release", "capabilities", "standIn", "recalledRevision"];
const BUILDING = { timeout: 240_000 };

async function firstRelease(context) {
  requires(context, hasFirstRelease, "the git history");
  const load = (name) => import(join(buildFirstRelease(), `dist/protocol/${name}.js`));
  return { ...(await load("codec")), ...(await load("envelope")), ...(await load("records")) };
}

const without = (names, value) =>
  JSON.parse(JSON.stringify(value, (key, item) => (names.includes(key) ? undefined : item)));

describe("against the code of release 0.1.0", () => {
  test("whatever it can store or send, this release reads whole", BUILDING, async (context) => {
    const old = await firstRelease(context);
    const readsRecord = (record) => {
      expect(ledgerFormat.decode(old.ledgerFormat.encode(record))).toEqual({ value: record });
    };
    fc.assert(fc.property(arbitraryOf(old.ledgerRecordSchema), readsRecord), SEEDED);
    const readsMessage = (envelope) => {
      const frame = old.encodeFrame([envelope]);
      expect(decodeFrame(frame)).toEqual(old.decodeFrame(frame));
    };
    fc.assert(fc.property(arbitraryOf(old.envelopeSchema), readsMessage), SEEDED);
  });

  // This fails when a field or value is added to a record with no capability to go with it.
  test(
    "it loses nothing of a record that is written in version 1, and waits at any other",
    BUILDING,
    async (context) => {
      const old = await firstRelease(context);
      const seen = new Set();
      const check = (drawn) => {
        const record = without(["requires"], drawn);
        if (record.kind === "job") record.job.spec.task = withRequirements(record.job.spec.task);
        const bytes = ledgerFormat.encode(record);
        const [version] = unpack(bytes);
        seen.add(`${record.kind} ${version}`);
        if (version > 1) expect(old.ledgerFormat.decode(bytes)).toMatchObject({ isNewer: true });
        else expect(old.ledgerFormat.decode(bytes)).toEqual({ value: without(LEASE_EXTRAS, record) });
      };
      // A flag that is false is never written.
      const records = arbitraryOf(ledgerRecordSchema).map((record) =>
        JSON.parse(
          JSON.stringify(record, (key, item) => (/^is(Decimal|Restoring)$/.test(key) ? item || undefined : item)),
        ),
      );
      fc.assert(fc.property(records, check), SEEDED);
      expect([...seen]).toEqual(expect.arrayContaining(["job 1", "job 2", "journal 1", "journal 2"]));
    },
  );

  // This fails when a message or an enum value is added. List it here once nothing sends it to an older agent.
  test("it can read every message but those that it is never sent, or may drop", BUILDING, async (context) => {
    const old = await firstRelease(context);
    const unread = new Set();
    const check = (envelope) => {
      if (old.decodeFrame(encodeFrame([envelope])).problems.length === 0) return;
      const isForNewJob = JSON.stringify(envelope).includes('"reason":"capability"');
      unread.add(isForNewJob ? "a refusal for a capability" : envelope.message.type);
    };
    fc.assert(fc.property(arbitraryOf(envelopeSchema), check), SEEDED);
    expect(unread).toEqual(
      new Set([
        "WarningsUpdate",
        "StandInUpdate",
        "StandInNomination",
        "StandInAnnouncement",
        "RemoveNodeCommand",
        "RemoveNodeResponse",
        "ErrorResponse",
        "MoveProfileUpdate",
        "a refusal for a capability",
      ]),
    );
  });
});

describe("a record of a later release is refused, and never stripped", () => {
  const task = { job: "a", index: 0, state: "pending", attempts: 0, failures: 0, stays: [] };
  const { job } = jobRecord("a");
  const jobWith = (fields) => ({
    kind: "job",
    job: { ...job, spec: { ...job.spec, task: { ...job.spec.task, ...fields } } },
  });

  test.for([
    ["a field of a job", jobWith({ image: "debian" }), /job\.spec\.task\.image, which this release does not know/],
    ["a requirement", jobWith({ requires: ["teleport"] }), /requires teleport, which this release lacks/],
    ["a field of a row", { ...journalRecord("q", "w"), tasks: [{ ...task, item: "x" }] }, /tasks\.0\.item/],
    ["a journal's requirement", { ...journalRecord("q", "w"), requires: ["teleport"] }, /requires teleport/],
  ])("for %s", ([, record, problem]) => {
    const bytes = pack([1, JSON.parse(JSON.stringify(record))]);
    expect(ledgerFormat.decode(bytes)).toEqual({ problem: expect.stringMatching(problem), isNewer: true });
  });
});

test("a body goes through each upgrader from its own version on", () => {
  const format = defineFormat({
    schema: z.object({ ms: z.number() }),
    upgraders: [({ minutes }) => ({ seconds: 60 * minutes }), ({ seconds }) => ({ ms: 1000 * seconds })],
  });
  const versions = [pack([1, { minutes: 2 }]), pack([2, { seconds: 120 }]), format.encode({ ms: 120_000 })];
  for (const bytes of versions) expect(format.decode(bytes)).toEqual({ value: { ms: 120_000 } });
  expect(format.decode(pack([1, null]))).toEqual({ problem: "it is not a record of version 1", isNewer: false });
  expect(format.decode(pack([4, {}]))).toMatchObject({ isNewer: true });
});
