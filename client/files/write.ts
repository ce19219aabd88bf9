import { closeSync, openSync, writeFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { ClusterError, InputError, messageOf } from "../../protocol/errors.ts";
import { errorCodeOf } from "../../runtime/private-files.ts";

const BUFFERED_CHARACTERS = 1 << 20;

export interface Writer<Item> {
  write(item: Item): void;
  close(): void;
}

function open(path: string): number {
  try {
    return openSync(path, "w");
  } catch (error) {
    const cause = errorCodeOf(error) === "ENOENT" ? "its folder does not exist" : messageOf(error);
    throw new InputError(`${path}: cannot be written: ${cause}`);
  }
}

/** Writes synchronously, as a simulation never yields. A name that ends in `.gz` gives a gzipped file. */
export function createTextFile(path: string): Writer<string> {
  const descriptor = open(path);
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
    write(text) {
      buffered += text;
      if (buffered.length >= BUFFERED_CHARACTERS) flush();
    },
    close() {
      flush();
      closeSync(descriptor);
    },
  };
}
