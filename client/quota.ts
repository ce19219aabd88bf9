import { inFull, limitedBy } from "../policy/quota.ts";
import { InputError } from "../protocol/errors.ts";
import type { Quota } from "../protocol/ledger/records.ts";
import { amountOf, type Resources } from "../protocol/resources.ts";
import { choiceField, partialResourcesField } from "../protocol/spec/fields.ts";
import { PRIORITIES, type Priority } from "../protocol/spec/job.ts";
import { checkValue } from "./files/check.ts";
import { quoted } from "./text.ts";

/** One resource at one priority. Amounts are in thousandths, or for memory in bytes. */
export interface QuotaLine {
  readonly priority: Priority;
  readonly resource: string;
  readonly limit: number;
}

/** Without a `limit` it removes the lines that match: all of them, if it names nothing. */
export type QuotaChange = Partial<QuotaLine>;

export function linesOf(quota: Quota = {}): QuotaLine[] {
  return PRIORITIES.flatMap((priority) =>
    limitedBy(quota[priority]).map((resource) => ({
      priority,
      resource,
      limit: amountOf(inFull(quota[priority]), resource),
    })),
  );
}

/** `batch.cpu=8`, `batch.cpu=none`, `batch=none` or `none`. */
export function parseQuotaChange(text: string): QuotaChange {
  if (text === "none") return {};
  const [, band, resource, amount] = /^([^.=]+)(?:\.([^=]+))?=(.+)$/s.exec(text) ?? [];
  if (amount === undefined || (resource === undefined && amount !== "none")) {
    throw new InputError(`${quoted(text)} is not of the form PRIORITY.RESOURCE=AMOUNT, such as batch.cpu=8`);
  }
  const priority = checkValue(band, choiceField(PRIORITIES), () => "");
  if (resource === undefined) return { priority };
  const written = checkValue({ [resource]: amount === "none" ? 0 : amount }, partialResourcesField, () => resource);
  return amount === "none"
    ? { priority, resource }
    : { priority, resource, limit: amountOf(inFull(written), resource) };
}

function amountsWith(amounts: Partial<Resources> = {}, { resource, limit }: QuotaLine): Partial<Resources> {
  if (resource === "cpu") return { ...amounts, cpuMillis: limit };
  if (resource === "memory") return { ...amounts, memoryBytes: limit };
  return { ...amounts, countableMillis: { ...amounts.countableMillis, [resource]: limit } };
}

export function changedQuota(quota: Quota | undefined, changes: readonly QuotaChange[]): Quota | undefined {
  let lines = linesOf(quota);
  for (const { priority, resource, limit } of changes) {
    lines = lines.filter(
      (line) => line.priority !== (priority ?? line.priority) || line.resource !== (resource ?? line.resource),
    );
    if (priority && resource !== undefined && limit !== undefined) lines.push({ priority, resource, limit });
  }
  const changed: Quota = {};
  for (const line of lines) changed[line.priority] = amountsWith(changed[line.priority], line);
  return lines.length > 0 ? changed : undefined;
}
