import { limits } from "../../../../protocol/limits.ts";
import { MEBIBYTE } from "../../../../protocol/units.ts";
import { numberIn } from "../../row.ts";
import { type Column, hasValue, isTruncated, type SacctRow, truncation } from "./columns.ts";

/** Slurm keeps "per CPU" in the top bit of a 32-bit count of MiB, and some versions print it as part of the number. */
const PER_CPU_FLAG_BYTES = 2 ** 31 * MEBIBYTE;
const LISTS = ["AllocTRES", "ReqTRES"] as const;

/** Slurm writes 2048 as `2K`. */
function scaledNumber(text: string): number {
  const power = "KMGTP".indexOf(text.slice(-1).toUpperCase() || "?") + 1;
  return numberIn(power > 0 ? text.slice(0, -1) : text) * 1024 ** power;
}

function countIn(row: SacctRow, column: Column, text: string): number {
  const count = /[a-z]$/i.test(text) ? Math.round(scaledNumber(text)) : numberIn(text);
  // Much of the world writes 2000 as 2.000.
  if (Number.isInteger(count) && count >= 0 && count <= limits.tasksPerJob && !/\.\d{3}$/.test(text)) return count;
  if (text.endsWith("+")) throw truncation(row, column);
  throw row.refusal(column, `a count from 0 to ${limits.tasksPerJob}, with no thousands separator`);
}

/** The whole entries of a list such as `cpu=4,mem=2G`. */
function entriesOf(row: SacctRow, column: Column): string[] {
  if (!hasValue(row, column)) return [];
  return row
    .text(column)
    .split(",")
    .slice(0, isTruncated(row, column) ? -1 : undefined);
}

function entryOf(row: SacctRow, column: Column, key: string): string | undefined {
  return entriesOf(row, column)
    .find((entry) => entry.startsWith(`${key}=`))
    ?.slice(key.length + 1);
}

/** The first of these columns that counts something. A resource list counts its entry `key`. */
function firstCount(row: SacctRow, columns: readonly Column[], key: string): number | undefined {
  for (const column of columns) {
    if (!hasValue(row, column)) continue;
    const text = column.endsWith("TRES") ? entryOf(row, column, key) : row.text(column);
    const count = text === undefined ? 0 : countIn(row, column, text);
    if (count > 0) return count;
  }
  return undefined;
}

export function truncatedList(row: SacctRow): Column | undefined {
  return [...LISTS, "AllocGRES" as const, "ReqGRES" as const].find((column) => isTruncated(row, column));
}

function refuseTruncated(row: SacctRow): undefined {
  const list = truncatedList(row);
  if (list) throw truncation(row, list);
}

export function cpusOf(row: SacctRow): number | undefined {
  return firstCount(row, ["NCPUS", "AllocCPUS", "AllocTRES", "ReqCPUS", "ReqTRES"], "cpu") ?? refuseTruncated(row);
}

function nodesOf(row: SacctRow): number {
  return firstCount(row, ["NNodes", "AllocNodes", "AllocTRES"], "node") ?? 1;
}

/** From `gres/gpu=2`, from `gres/gpu:a100=2`, which may repeat that, or from the `gpu:a100:2` of Slurm before 20.11. */
export function gpusOf(row: SacctRow): number {
  for (const column of ["AllocTRES", "AllocGRES", "ReqTRES", "ReqGRES"] as const) {
    const counts = entriesOf(row, column).flatMap((entry) => {
      const [whole, model, count = "1"] = /^(?:gres[/:])?gpu(:[^=]*?[a-z][^:=]*)?(?:[:=]([^:=]*))?$/i.exec(entry) ?? [];
      return whole ? [{ model, count: countIn(row, column, count) }] : [];
    });
    const total = counts.find(({ model }) => !model)?.count ?? counts.reduce((sum, { count }) => sum + count, 0);
    if (total > 0) return Math.min(limits.tasksPerJob, column === "ReqGRES" ? total * nodesOf(row) : total);
  }
  return 0;
}

/** Of the whole job. */
export function memoryBytesOf(row: SacctRow, cpus: number): number {
  const list = LISTS.find((column) => entryOf(row, column, "mem"));
  if (!list && !hasValue(row, "ReqMem")) return refuseTruncated(row) ?? 0;
  const text = (list && entryOf(row, list, "mem")) ?? row.text("ReqMem");
  if (text === "0?") return 0;
  const [, amount, unit, per = ""] = /^([\d.]+)([KMGTP]?)([nc]?)$/i.exec(text) ?? [];
  const bytes = scaledNumber(`${amount}${unit || "M"}`);
  if (text.endsWith("+")) throw truncation(row, "ReqMem");
  if (Number.isNaN(bytes)) throw row.refusal(list ?? "ReqMem", "a size like 4000M, 4Gn or 2Gc");
  if (bytes >= PER_CPU_FLAG_BYTES) return cpus * (bytes - PER_CPU_FLAG_BYTES);
  return bytes * (/c/i.test(per) ? cpus : /n/i.test(per) ? nodesOf(row) : 1);
}
