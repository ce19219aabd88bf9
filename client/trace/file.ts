import { closeSync, openSync, writeFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { ClusterError, InputError, messageOf } from "../../protocol/errors.ts";
import { TRACE_FORMAT_VERSION, type TraceRecord, traceRecordSchema } from "../../protocol/trace.ts";
import { displayName } from "../files/bytes.ts";
import { checkValue, formatPath, keyOf } from "../files/check.ts";
import { readLines } from "../files/text.ts";

const BUFFERED_CHARACTERS = 1 << 20;

export interface TraceFile {
  write(record: TraceRecord): void;
  close(): void;
}

export function openForWriting(path: string): number {
  try {
    return openSync(path, "w");
  } catch (error) {
    const cause = keyOf(error, "code") === "ENOENT" ? "its folder does not exist" : messageOf(error);
    throw new InputError(`${path}: cannot be written: ${cause}`);
  }
}

/** Writes synchronously, as a simulation never yields. A name that ends in `.gz` gives a gzipped file. */
export function createTraceFile(path: string): TraceFile {
  const descriptor = openForWriting(path);
  let buffered = "";
  const flush = (): void => {
    try {
      // Gzip members that follow one another read as one stream.
      writeFileSync(descriptor, path.endsWith(".gz") ? gzipSync(buffered) : buffered);
    } catch (error) {
      throw new ClusterError(`${path}: cannot be written: ${messageOf(error)}`);
    }
    buffered = "";
  };
  return {
    write(record) {
      buffered += `${JSON.stringify(record)}\n`;
      if (buffered.length >= BUFFERED_CHARACTERS) flush();
    },
    close() {
      flush();
      closeSync(descriptor);
    },
  };
}

function parseLine(text: string, place: string): TraceRecord {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    throw new InputError(`${place}: is not a whole line of JSON; a trace file has one message on each line`);
  }
  const version = keyOf(value, "version");
  if (typeof version === "number" && version > TRACE_FORMAT_VERSION) {
    throw new InputError(`${place}: has trace format ${version}, which needs a newer Haggle`);
  }
  return checkValue(value, traceRecordSchema, (path) => [place, formatPath(path)].filter(Boolean).join(": "));
}

/** Reads a recorded trace, or standard input for `-`. */
export async function* readTraceFile(path: string): AsyncIterable<TraceRecord> {
  const name = displayName(path);
  for await (const { text, number } of readLines(path)) {
    if (text.trim() !== "") yield parseLine(text, `${name}:${number}`);
  }
}
