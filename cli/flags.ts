import { InputError } from "../protocol/errors.ts";

/** Reads a flag's value with one of the protocol's parsers, and names the flag if the value is wrong. */
export function parseFlag<T>(flag: string, text: string, parse: (text: string) => T): T;
export function parseFlag<T>(flag: string, text: string | undefined, parse: (text: string) => T): T | undefined;
export function parseFlag<T>(flag: string, text: string | undefined, parse: (text: string) => T): T | undefined {
  try {
    return text === undefined ? undefined : parse(text);
  } catch (error) {
    throw error instanceof InputError ? new InputError(`${flag}: ${error.message}`) : error;
  }
}

/** Splits `NAME=VALUE` at its first `=`. */
export function parsePair(text: string): [name: string, value: string] {
  const at = text.indexOf("=");
  if (at < 1) throw new InputError(`${JSON.stringify(text)} is not of the form NAME=VALUE`);
  return [text.slice(0, at), text.slice(at + 1)];
}
