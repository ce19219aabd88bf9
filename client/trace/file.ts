import { upgrade } from "../../protocol/compat/versions.ts";
import { InputError } from "../../protocol/errors.ts";
import { TRACE_VERSIONS, type TraceRecord } from "../../protocol/wire/trace.ts";
import { displayName } from "../files/bytes.ts";
import { checkValue, type FieldPath, formatPath, keyOf } from "../files/check.ts";
import { readLines } from "../files/text.ts";
import { createTextFile, type Writer } from "../files/write.ts";

export function createTraceFile(path: string): Writer<TraceRecord> {
  const file = createTextFile(path);
  return { write: (record) => file.write(`${JSON.stringify(record)}\n`), close: file.close };
}

function parseLine(text: string, place: string): TraceRecord {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    throw new InputError(`${place}: is not a whole line of JSON; a trace file has one message on each line`);
  }
  const upgraded = upgrade(TRACE_VERSIONS, keyOf(value, "version"), value);
  if ("problem" in upgraded && upgraded.isNewer) {
    throw new InputError(`${place}: has trace format ${keyOf(value, "version")}, which needs a newer Haggle`);
  }
  const describePath = (path: FieldPath): string => [place, formatPath(path)].filter(Boolean).join(": ");
  return checkValue("value" in upgraded ? upgraded.value : value, TRACE_VERSIONS.schema, describePath);
}

/** Reads a recorded trace, or standard input for `-`. */
export async function* readTraceFile(path: string): AsyncIterable<TraceRecord> {
  const name = displayName(path);
  for await (const { text, number } of readLines(path)) {
    if (text.trim() !== "") yield parseLine(text, `${name}:${number}`);
  }
}
