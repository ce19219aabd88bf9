import { isUtf8 } from "node:buffer";
import { InputError } from "../../protocol/errors.ts";
import { formatBytes, MEBIBYTE } from "../../protocol/units.ts";
import { type Bytes, displayName, peek, readBytes } from "./bytes.ts";

export const textLimits = {
  /** A file that is read whole, after unpacking. */
  fileBytes: 4 * MEBIBYTE,
  /** One line of a streamed file: enough for a million task durations. */
  lineLength: 32 * MEBIBYTE,
} as const;

const SNIFF_BYTES = 512;
const OTHER_PACKINGS: readonly (readonly [magic: string, name: string])[] = [
  ["PK\x03\x04", "a zip archive or a spreadsheet"],
  ["BZh91AY", "packed with bzip2"],
  ["\xfd7zXZ", "packed with xz"],
  ["\x28\xb5\x2f\xfd", "packed with zstd"],
];

export interface TextLine {
  /** Without its line ending. */
  readonly text: string;
  /** From 1. */
  readonly number: number;
}

/** Without a byte-order mark, UTF-16 shows in the zero halves of its ASCII characters. */
function encodingOf(bytes: Buffer): "utf-8" | "utf-16le" | "utf-16be" {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return "utf-16le";
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return "utf-16be";
  const head = bytes.subarray(0, SNIFF_BYTES);
  const zerosAt = (parity: number): number => head.filter((byte, index) => byte === 0 && index % 2 === parity).length;
  if (zerosAt(1) > head.length / 8) return "utf-16le";
  return zerosAt(0) > head.length / 8 ? "utf-16be" : "utf-8";
}

/** The text in pieces, with `\n` for every line ending. */
export async function* decoded(bytes: Bytes, name: string): AsyncIterable<string> {
  const [head, whole] = await peek(bytes, SNIFF_BYTES);
  const packing = OTHER_PACKINGS.find(([magic]) => head.toString("latin1", 0, magic.length) === magic)?.[1];
  const decoder = new TextDecoder(encodingOf(head));
  let afterReturn = false;
  for await (const chunk of whole) {
    if (packing) throw new InputError(`${name}: is ${packing}; only plain and gzipped text can be read`);
    const text = decoder.decode(chunk, { stream: true });
    if (text.includes("\0")) throw new InputError(`${name}: holds binary data, not UTF-8 or UTF-16 text`);
    if (text === "") continue;
    yield (afterReturn && text.startsWith("\n") ? text.slice(1) : text).replace(/\r\n?/g, "\n");
    afterReturn = text.endsWith("\r");
  }
  yield decoder.decode();
}

/**
 * Every line, blank ones too. Bytes that are not valid become U+FFFD: a log is not refused for a stray character
 * in a column that nobody reads.
 */
export async function* linesOf(bytes: Bytes, name: string): AsyncIterable<TextLine> {
  let unfinished = "";
  let number = 0;
  for await (const chunk of decoded(bytes, name)) {
    const parts = chunk.split("\n");
    parts[0] = unfinished + parts[0];
    if (parts[0].length > textLimits.lineLength) {
      throw new InputError(`${name}:${number + 1}: the line is longer than ${formatBytes(textLimits.lineLength)}`);
    }
    unfinished = parts.pop() ?? "";
    for (const text of parts) yield { text, number: ++number };
  }
  if (unfinished !== "") yield { text: unfinished, number: number + 1 };
}

export function readLines(path: string): AsyncIterable<TextLine> {
  return linesOf(readBytes(path), displayName(path));
}

/** A whole file, with `\n` for every line ending. Its words may reach a command, so every byte must be valid. */
export async function readText(path: string): Promise<string> {
  const name = displayName(path);
  const chunks: Buffer[] = [];
  let size = 0;
  async function* bounded(): Bytes {
    for await (const chunk of readBytes(path)) {
      size += chunk.length;
      if (size > textLimits.fileBytes) {
        throw new InputError(`${name}: is larger than ${formatBytes(textLimits.fileBytes)}`);
      }
      chunks.push(chunk);
      yield chunk;
    }
  }
  let text = "";
  for await (const part of decoded(bounded(), name)) text += part;
  const bytes = Buffer.concat(chunks);
  if (encodingOf(bytes) === "utf-8" && !isUtf8(bytes)) {
    const line = text.slice(0, text.indexOf("\ufffd")).split("\n").length;
    throw new InputError(`${name}:${line}: has a character that is not UTF-8; save the file as UTF-8`);
  }
  return text;
}
