import { existsSync } from "node:fs";
import { z } from "zod";
import { newestVersionOf, readVersioned, type Versions } from "../../../protocol/compat/versions.ts";
import { ClusterError } from "../../../protocol/errors.ts";
import { readSavedText, toJsonText, writePrivateFile } from "../../private-files.ts";

const schema = z.looseObject({
  identity: z.uuid(),
  /** Shows when the folder was copied to another machine, as in a cloned VM image. */
  machineId: z.string(),
  drained: z.boolean(),
  /** What the masters know this node's tasks under. 0.1.0 wrote neither. */
  name: z.string().optional(),
  cell: z.string().optional(),
});
export type MachineFile = z.infer<typeof schema>;

/** Its version stands for the whole state folder. */
const versions: Versions<MachineFile> = { schema, upgraders: [] };

export function writeMachineFile(path: string, file: MachineFile): void {
  writePrivateFile(path, toJsonText({ version: newestVersionOf(versions), ...file }));
}

function parse(text: string): Record<string, unknown> {
  try {
    return Object(JSON.parse(text));
  } catch {
    return {};
  }
}

/** Undefined if there is none. */
export function readMachineFile(path: string): MachineFile | undefined {
  if (!existsSync(path)) return undefined;
  const { version, ...body } = parse(readSavedText(path));
  const read = readVersioned(versions, version, body);
  if ("value" in read) return read.value;
  if (read.isNewer) throw new ClusterError(`${path} is from a newer Haggle (format ${version}): upgrade`);
  throw new ClusterError(`${path} is damaged: remove it, and this node joins as a new machine`);
}
