import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { gzipSync } from "node:zlib";
import { afterAll } from "vitest";
import { InputError } from "../../../protocol/errors.ts";

/** A folder that is removed after the calling file's tests. */
export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), "haggle-files-"));
  afterAll(() => rmSync(folder, { recursive: true }));
  return {
    folder,
    write(name: string, content: string | Buffer) {
      const path = join(folder, name);
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(path, content);
      return path;
    },
    /** The message of the InputError that `attempt` must end in, with paths relative to the folder. */
    async refusal(attempt: Promise<unknown>) {
      const outcome = await attempt.catch((error) => error);
      if (outcome instanceof InputError) return outcome.message.replaceAll(`${folder}/`, "");
      throw outcome instanceof Error ? outcome : new Error(`accepted as ${JSON.stringify(outcome)}`);
    },
  };
}

/** Ways in which editors and other systems save the same text. */
export const SAVINGS: Record<string, (text: string) => Buffer> = {
  "UTF-8": (text) => Buffer.from(text),
  "UTF-8 with a mark": (text) => Buffer.from(`\ufeff${text}`),
  CRLF: (text) => Buffer.from(text.replaceAll("\n", "\r\n")),
  CR: (text) => Buffer.from(text.replaceAll("\n", "\r")),
  "UTF-16LE with a mark": (text) => Buffer.from(`\ufeff${text}`, "utf16le"),
  "UTF-16BE with a mark": (text) => Buffer.from(`\ufeff${text}`, "utf16le").swap16(),
  "UTF-16LE": (text) => Buffer.from(text, "utf16le"),
  "UTF-16BE": (text) => Buffer.from(text, "utf16le").swap16(),
  gzip: (text) => gzipSync(text),
  "gzipped UTF-16 with CRLF": (text) => gzipSync(Buffer.from(`\ufeff${text.replaceAll("\n", "\r\n")}`, "utf16le")),
};

export async function collect<T>(items: AsyncIterable<T>) {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}
