import { type Options, Packr } from "msgpackr";
import type { z } from "zod";
import { type Envelope, envelopeSchema, PROTOCOL_VERSION } from "./envelope.ts";
import { messageOf } from "./errors.ts";
import { limits } from "./limits.ts";
import { LEDGER_FORMAT_VERSION, type LedgerRecord, ledgerRecordSchema } from "./records.ts";

// Whatever Haggle sends or stores is the MessagePack array `[version, body]`, free of extension types, so that any
// MessagePack library can read it.

const packr = new Packr({
  useRecords: false,
  structuredClone: false,
  copyBuffers: true,
  int64AsType: "number",
  skipValues: [undefined],
} as Options);

export type Decoded<T> =
  | { readonly value: T }
  /** `isNewer`: a later release wrote it, so it may well be sound. */
  | { readonly problem: string; readonly isNewer: boolean };

function open(bytes: Uint8Array, version: number): Decoded<unknown> {
  let whole: unknown;
  try {
    whole = packr.unpack(bytes);
  } catch (error) {
    // The library's message goes on to quote the data, which may hold a secret.
    return { problem: `not MessagePack (${messageOf(error).split(/[[{"]/, 1)[0]?.slice(0, 60)})`, isNewer: false };
  }
  if (!Array.isArray(whole) || !Number.isInteger(whole[0])) return { problem: "no version", isNewer: false };
  if (whole[0] === version) return { value: whole[1] };
  return { problem: `version ${whole[0]}, and this release reads ${version}`, isNewer: whole[0] > version };
}

function check<T>(body: unknown, schema: z.ZodType<T>): Decoded<T> {
  const result = schema.safeParse(body);
  if (result.success) return { value: result.data };
  const [issue] = result.error.issues;
  return { problem: `${issue?.path.join(".")}: ${issue?.message}`.slice(0, 200), isNewer: false };
}

export interface Format<T> {
  encode(value: T): Uint8Array;
  /** Never throws. */
  decode(bytes: Uint8Array): Decoded<T>;
}

export function defineFormat<T>(version: number, schema: z.ZodType<T>): Format<T> {
  return {
    encode: (value) => packr.pack([version, value]),
    decode(bytes) {
      const opened = open(bytes, version);
      return "value" in opened ? check(opened.value, schema) : opened;
    },
  };
}

export const ledgerFormat: Format<LedgerRecord> = defineFormat(LEDGER_FORMAT_VERSION, ledgerRecordSchema);

/** Encodes the items in order, in as many pieces as keep each within `limits.frameBytes`. A lone item may pass it. */
export function encodeInPieces<T>(items: readonly T[], encode: (items: readonly T[]) => Uint8Array): Uint8Array[] {
  const whole = encode(items);
  if (whole.length <= limits.frameBytes || items.length <= 1) return [whole];
  const half = items.length >> 1;
  return [...encodeInPieces(items.slice(0, half), encode), ...encodeInPieces(items.slice(half), encode)];
}

/** A frame carries the envelopes that one process had for one subject in one turn of its event loop. */
export function encodeFrame(envelopes: readonly Envelope[]): Uint8Array {
  return packr.pack([PROTOCOL_VERSION, envelopes]);
}

export interface Frame {
  readonly envelopes: Envelope[];
  /** One for each message that was dropped, or for the whole frame. */
  readonly problems: string[];
}

/** Never throws. An unknown or malformed message costs the frame's other messages nothing. */
export function decodeFrame(bytes: Uint8Array): Frame {
  const opened = open(bytes, PROTOCOL_VERSION);
  if ("problem" in opened) return { envelopes: [], problems: [opened.problem] };
  if (!Array.isArray(opened.value)) return { envelopes: [], problems: ["not a list of messages"] };
  const frame: Frame = { envelopes: [], problems: [] };
  for (const item of opened.value) {
    const checked = check(item, envelopeSchema);
    if ("value" in checked) frame.envelopes.push(checked.value);
    else frame.problems.push(checked.problem);
  }
  return frame;
}
