import { once } from "node:events";
import { printable } from "../../client/text.ts";

/** A result, on standard output. */
export function print(text: string): void {
  process.stdout.write(`${text}\n`);
}

export function printJson(value: unknown): void {
  print(JSON.stringify(value, undefined, 2));
}

/** One line for the user that is not a result, on standard error. */
export function notice(text: string): void {
  process.stderr.write(`haggle: ${printable(text)}\n`);
}

/** For output of any length: waits while the reader is behind. A failed stream is reported in exit.ts. */
export async function writeTo(stream: NodeJS.WriteStream, data: string | Uint8Array): Promise<void> {
  if (stream.writable && !stream.write(data)) await once(stream, "drain").catch(() => {});
}
