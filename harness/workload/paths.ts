import { readdir, stat } from "node:fs/promises";
import { isAbsolute, join } from "node:path";
import { fileError, isStandardInput } from "../../client/files/bytes.ts";
import { InputError } from "../../protocol/errors.ts";
import { listField, textField } from "../../protocol/spec/fields.ts";

/** A file, a folder of files, or a list of either. */
export const filesField = listField(textField.refine((path) => path !== "", "must not be empty")).refine(
  (paths) => paths.length > 0,
  "must not be empty",
);

/** Puts `part-9` before `part-10`, in every locale. */
export function byName(left: string, right: string): number {
  const padded = (name: string): string => name.replace(/\d+/g, (digits) => digits.padStart(20, "0"));
  const [first, second] = padded(left) === padded(right) ? [left, right] : [padded(left), padded(right)];
  return first < second ? -1 : Number(first > second);
}

/** What file managers and archivers leave beside the data. */
export function isClutter(name: string): boolean {
  return /^(\.[^.]|__MACOSX$|thumbs\.db$|desktop\.ini$)/i.test(name);
}

async function filesAt(path: string): Promise<string[]> {
  try {
    const entry = await stat(path);
    if (entry.isFile() && !isStandardInput(path)) return [path];
    if (!entry.isDirectory()) throw new InputError(`${path}: is read twice, so it must be a file, not a pipe`);
    const files: string[][] = [];
    for (const name of (await readdir(path)).sort(byName)) {
      if (!isClutter(name)) files.push(await filesAt(join(path, name)));
    }
    return files.flat();
  } catch (error) {
    throw fileError(path, error);
  }
}

/** The files that a `file` key means, those of a folder in the order of their names. */
export async function filesOf(written: readonly string[], baseDir: string): Promise<string[]> {
  const files: string[][] = [];
  for (const path of written.map((one) => (isAbsolute(one) ? one : join(baseDir, one)))) {
    const found = await filesAt(path);
    if (found.length === 0) throw new InputError(`${path}: the folder has no files`);
    files.push(found);
  }
  return files.flat();
}
