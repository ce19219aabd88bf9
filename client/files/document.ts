import type { z } from "zod";
import { InputError } from "../../protocol/errors.ts";
import { displayName } from "./bytes.ts";
import { examine, type FieldPath } from "./check.ts";
import { withOverride } from "./overrides.ts";
import { readText } from "./text.ts";
import { entryAt, errorIn, parseTree, plainValue, type Tree } from "./tree.ts";

export interface Document<T> {
  readonly value: T;
  /** For a fault that is found after the schema has passed the document. Names the file and line, or the flag. */
  errorAt(path: FieldPath, message: string): InputError;
}

export interface FileDocument<T> extends Document<T> {
  /** The keys of the map at `path` that the file wrote with no value, and that the schema therefore did not see. */
  emptyKeysAt(path: FieldPath): string[];
}

function emptyKeysAt(written: Tree, overridden: Tree, path: FieldPath): string[] {
  const map = path.reduce<Tree | undefined>(
    (tree, key) => (tree?.kind === "map" ? tree.entries.get(String(key))?.value : undefined),
    written,
  );
  if (map?.kind !== "map") return [];
  return [...map.entries]
    .filter(([key, { value }]) => value.kind === "absent" && entryAt(overridden, [...path, key]).value === value)
    .map(([key]) => key);
}

function errorAt(tree: Tree, path: FieldPath, cause: string, inKey = false): InputError {
  const { keyPlace, value } = entryAt(tree, path);
  return errorIn(inKey ? keyPlace : value.place, path, cause);
}

function checkTree<T>(tree: Tree, schema: z.ZodType<T>): T {
  // Only the schema knows that 20% less of 7 nodes is 6, while 20% less of 7 cores is 5.6.
  const toRound = new Set<Tree>();
  for (;;) {
    const plain = plainValue(tree, (scalar) => (toRound.has(scalar) && scalar.rounded) || scalar.text);
    const result = examine(plain, schema);
    if ("value" in result) return result.value;
    const { path, cause, inKey } = result.problem;
    const refused = entryAt(tree, path).value;
    if (refused.kind !== "text" || !refused.rounded || toRound.has(refused)) throw errorAt(tree, path, cause, inKey);
    toRound.add(refused);
  }
}

/**
 * Reads a YAML or JSON file, or standard input for `-`. The schema gets every scalar as text, and does not see keys
 * whose value is empty or `null`. `overrides` are the `PATH=VALUE` texts of `--set`.
 */
export async function readDocument<T>(
  path: string,
  schema: z.ZodType<T>,
  overrides: readonly string[] = [],
  maxValues?: number,
): Promise<FileDocument<T>> {
  const name = displayName(path);
  const written = parseTree(await readText(path), (line, column) => `${name}:${line}:${column}`, maxValues);
  const tree = overrides.reduce(withOverride, written);
  if (tree.kind === "absent") throw new InputError(`${name}: is empty`);
  return {
    value: checkTree(tree, schema),
    errorAt: (field, message) => errorAt(tree, field, message),
    emptyKeysAt: (field) => emptyKeysAt(written, tree, field),
  };
}
