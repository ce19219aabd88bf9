import { once } from "node:events";
import { printable, toJson } from "../../client/text.ts";

/** A result, on standard output. */
export function print(text: string): void {
  process.stdout.write(`${text}\n`);
}

/** JSON is indented on a terminal, and on one line for a program. */
export function jsonIndent(): number | undefined {
  return process.stdout.isTTY ? 2 : undefined;
}

export function printJson(value: unknown): void {
  print(toJson(value, jsonIndent()));
}

/** One line for the user that is not a result, on standard error. */
export function notice(text: string): void {
  process.stderr.write(`haggle: ${printable(text)}\n`);
}

/** For output of any length: waits while the reader is behind. A failed stream is reported in exit.ts. */
export async function writeTo(stream: NodeJS.WriteStream, data: string | Uint8Array): Promise<void> {
  if (stream.writable && !stream.write(data)) await once(stream, "drain").catch(() => {});
}
