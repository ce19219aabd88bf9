import { renameSync } from "node:fs";
import { z } from "zod";
import { check } from "../../../../protocol/compat/versions.ts";
import { ClusterError } from "../../../../protocol/errors.ts";
import { assignmentSchema, endingSchema } from "../../../../protocol/stay.ts";
import { attempt } from "../../host/files.ts";
import type { StatePaths } from "../../host/state-paths.ts";
import { type KeeperRecord, readRecord } from "../record.ts";

/** What agent and keeper cannot do without. A record is used as it was read, with any fields that are not named here. */
const recordSchema = z.object({
  assignment: assignmentSchema.optional(),
  terms: z.object({
    graceMs: z.number(),
    leased: z.boolean(),
    outputCapBytes: z.number(),
    folders: z.array(z.string()),
    mark: z.string(),
  }),
  startedAtWallMs: z.number(),
  bootId: z.string(),
  slot: z.object({ name: z.string(), shell: z.object({ pid: z.number(), startTicks: z.number() }) }),
  cause: endingSchema.shape.cause.optional(),
  ending: endingSchema.optional(),
});

export interface StoredRecords {
  readonly records: ReadonlyMap<string, KeeperRecord>;
  /** The keys of those whose first line was never completed. */
  readonly torn: readonly string[];
}

function refusal(path: string, { problem, isNewer }: { problem: string; isNewer: boolean }): ClusterError {
  const advice = isNewer
    ? "Start the newer Haggle here again"
    : "Repair the file, or end that task's processes and remove it";
  return new ClusterError(`cannot read the task record ${path}: ${problem}. No task was touched. ${advice}.`);
}

/** Changes nothing. Throws if any record cannot be read, because its task may well be running. */
export function readStoredRecords(layout: StatePaths): StoredRecords {
  const records = new Map<string, KeeperRecord>();
  const torn: string[] = [];
  for (const key of layout.recordKeys()) {
    const path = layout.record(key);
    const file = readRecord(path);
    if (file.kind === "unreadable") throw refusal(path, file);
    if (file.kind === "torn") torn.push(key);
    if (file.kind !== "read") continue;
    const checked = check(file.record, recordSchema);
    if ("problem" in checked) throw refusal(path, checked);
    records.set(key, file.record);
  }
  return { records, torn };
}

/** Keeps a torn record for whoever wants to look, and gives its new path. */
export function setAside(layout: StatePaths, key: string): string {
  const path = `${layout.record(key)}.torn`;
  attempt(() => renameSync(layout.record(key), path));
  return path;
}
