import { CAPABILITIES, firstMissing } from "../compat/capabilities.ts";
import { findStripped, unchanged } from "../compat/versions.ts";
import { defineFormat, type Format } from "../wire/codec.ts";
import { type LedgerRecord, ledgerRecordSchema } from "./records.ts";

/** The oldest version that holds all of the record, so that older masters can go on for as long as nothing is new. */
function versionFor(record: LedgerRecord): number {
  switch (record.kind) {
    case "job":
      return record.job.spec.task.requires ? 2 : 1;
    case "journal":
      return record.requires || record.isRestoring ? 2 : 1;
    case "node":
      return 2;
    default:
      return 1;
  }
}

/** Why a record that passed its schema must not be acted on. */
function findLoss(raw: unknown, record: LedgerRecord): string | undefined {
  // A lease is rewritten only to mark it vacant, so whatever else it says may be lost.
  if (record.kind === "cell-lease" || record.kind === "global-lease") return undefined;
  const field = findStripped(raw, record);
  if (field !== undefined) return `it has the field ${field.slice(0, 100)}, which this release does not know`;
  const requires = record.kind === "job" ? record.job.spec.task.requires : "requires" in record ? record.requires : [];
  const missing = firstMissing(requires, CAPABILITIES);
  return missing === undefined ? undefined : `it requires ${missing}, which this release lacks`;
}

export const ledgerFormat: Format<LedgerRecord> = defineFormat({
  schema: ledgerRecordSchema,
  upgraders: [unchanged],
  versionFor,
  findLoss,
});
