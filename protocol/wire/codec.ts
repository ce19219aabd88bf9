import { type Options, Packr } from "msgpackr";
import { z } from "zod";
import { check, type Decoded, newestVersionOf, upgrade, type Versions } from "../compat/versions.ts";
import { messageOf } from "../errors.ts";
import { limits } from "../limits.ts";
import { type Envelope, envelopeSchema, MESSAGE_TYPES, PROTOCOL_VERSION } from "./envelope.ts";

// Whatever Haggle sends or stores is the MessagePack array `[version, body]`, free of extension types, so that any
// MessagePack library can read it.

const packr = new Packr({
  useRecords: false,
  structuredClone: false,
  copyBuffers: true,
  int64AsType: "number",
  skipValues: [undefined],
} as Options);

function open(bytes: Uint8Array): Decoded<[version: unknown, body: unknown]> {
  let whole: unknown;
  try {
    whole = packr.unpack(bytes);
  } catch (error) {
    // The library's message goes on to quote the data, which may hold a secret.
    return { problem: `not MessagePack (${messageOf(error).split(/[[{"]/, 1)[0]?.slice(0, 60)})`, isNewer: false };
  }
  return Array.isArray(whole) ? { value: [whole[0], whole[1]] } : { problem: "no version", isNewer: false };
}

export interface Format<T> {
  encode(value: T): Uint8Array;
  /** Never throws. */
  decode(bytes: Uint8Array): Decoded<T>;
}

export interface FormatRules<T> extends Versions<T> {
  /** The version to write a value in. Default: the newest. */
  versionFor?(value: T): number;
  /** For values that are acted on or written back: what would be lost of the stored `body`, if anything. */
  findLoss?(body: unknown, value: T): string | undefined;
}

export function defineFormat<T>(rules: FormatRules<T>): Format<T> {
  return {
    encode: (value) => packr.pack([rules.versionFor?.(value) ?? newestVersionOf(rules), value]),
    decode(bytes) {
      const opened = open(bytes);
      const upgraded = "value" in opened ? upgrade(rules, ...opened.value) : opened;
      if ("problem" in upgraded) return upgraded;
      const checked = check(upgraded.value, rules.schema);
      const loss = "value" in checked ? rules.findLoss?.(upgraded.value, checked.value) : undefined;
      return loss === undefined ? checked : { problem: loss, isNewer: true };
    },
  };
}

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

const anyEnvelopeSchema = envelopeSchema.extend({
  message: z.object({ type: z.unknown() }).catch({ type: undefined }),
});

/** A session waits for each sequence number, so an undecodable message is replaced by a placeholder with its number. */
export function placeholderFor(item: unknown, problem: string): Envelope[] {
  const { data } = anyEnvelopeSchema.safeParse(item);
  if (!data?.session?.number) return [];
  const { type } = data.message;
  const isUnknownType = typeof type === "string" && !MESSAGE_TYPES.some((known) => known === type);
  const sent = typeof type === "string" ? type.slice(0, 64) : "message";
  const detail = isUnknownType ? `${sent} is unknown to this release` : `${sent}: ${problem}`;
  return [{ ...data, message: { type: "Unreadable", isUnknownType, problem: detail } }];
}

/** Never throws. An unknown or malformed message costs the frame's other messages nothing. */
export function decodeFrame(bytes: Uint8Array): Frame {
  const opened = open(bytes);
  if ("problem" in opened) return { envelopes: [], problems: [opened.problem] };
  const [version, items] = opened.value;
  if (version !== PROTOCOL_VERSION) {
    const problem = Number.isInteger(version)
      ? `version ${version}, and this release reads ${PROTOCOL_VERSION}`
      : "no version";
    return { envelopes: [], problems: [problem] };
  }
  if (!Array.isArray(items)) return { envelopes: [], problems: ["not a list of messages"] };
  const frame: Frame = { envelopes: [], problems: [] };
  for (const item of items) {
    const checked = check(item, envelopeSchema);
    if ("value" in checked) frame.envelopes.push(checked.value);
    else {
      frame.problems.push(checked.problem);
      frame.envelopes.push(...placeholderFor(item, checked.problem));
    }
  }
  return frame;
}
