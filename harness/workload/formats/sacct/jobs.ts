import { z } from "zod";
import { booleanField, choiceField } from "../../../protocol/fields.ts";
import { limits } from "../../../protocol/limits.ts";
import { MEBIBYTE } from "../../../protocol/units.ts";
import { jobOptionsShape } from "../job-options.ts";
import { filesField } from "../paths.ts";
import { numberIn, type Row } from "../row.ts";
import { uniformJob } from "../synthetic-job.ts";
import { readTable, type TableFormat } from "../table.ts";
import type { Arrival, Skip } from "../types.ts";

export const sacctSchema = z.strictObject({
  format: choiceField(["sacct"]),
  file: filesField,
  requestMemory: booleanField.default(false),
  ...jobOptionsShape,
});

/** What Open XDMoD asks sacct for. */
// biome-ignore format: one line for each group of columns
const HEADERLESS = [
  "JobID", "JobIDRaw", "Cluster", "Partition", "QOS", "Account", "Group", "GID", "User", "UID",
  "Submit", "Eligible", "Start", "End", "Elapsed", "ExitCode", "State",
  "NNodes", "NCPUS", "ReqCPUS", "ReqMem", "ReqTRES", "AllocTRES", "Timelimit", "NodeList", "JobName",
] as const;
const COLUMNS = [...HEADERLESS, "ElapsedRaw", "AllocCPUS", "AllocNodes", "TimelimitRaw"] as const;
type Column = (typeof COLUMNS)[number];
type SacctRow = Row<Column>;

const SACCT: TableFormat<Column> = {
  title: "sacct --parsable2 output",
  delimiter: "|",
  columns: COLUMNS,
  required: [
    ["JobID", "JobIDRaw"],
    ["Submit", "Start"],
    ["Elapsed", "ElapsedRaw", "End"],
    ["NCPUS", "AllocCPUS", "ReqCPUS", "AllocTRES"],
  ],
  headerless: HEADERLESS,
  freeText: "JobName",
};

const NO_VALUE = /^(|unknown|none|invalid|unlimited|partition_limit)$/i;
const TIMESTAMP = /^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?)(Z|[+-]\d\d:?\d\d)?$/;
const SPAN = /^(?:(?:(\d{1,6})-)?(\d{1,6}):)?(\d{1,6}):(\d\d(?:\.\d+)?)$/;
/** Slurm keeps "per CPU" in the top bit of a 32-bit count of MiB, and some versions print it as part of the number. */
const PER_CPU_FLAG_BYTES = 2 ** 31 * MEBIBYTE;

/** Times carry no zone. They are read as UTC, so that a replay is the same on every machine. */
function timeMs(row: SacctRow, column: Column): number | undefined {
  const text = row.text(column);
  if (NO_VALUE.test(text)) return undefined;
  const [, day, time, zone = "Z"] = TIMESTAMP.exec(text) ?? [];
  const ms = day ? Date.parse(`${day}T${time}${zone}`) : 1000 * numberIn(text);
  // Date.parse takes 30 February for a day in March.
  if (Number.isNaN(ms) || (day && !new Date(day).toISOString().startsWith(day))) {
    throw row.refusal(column, "a time like 2024-01-31T09:30:00");
  }
  return ms;
}

/** From a `[D-]HH:MM:SS` column, or else from its raw twin. */
function spanMs(row: SacctRow, column: Column, raw: Column, rawUnitMs: number): number | undefined {
  if (NO_VALUE.test(row.text(column))) return NO_VALUE.test(row.text(raw)) ? undefined : rawUnitMs * row.amount(raw);
  const [whole, days = 0, hours = 0, minutes, seconds] = SPAN.exec(row.text(column)) ?? [];
  if (!whole) throw row.refusal(column, "a duration like 01:30:00 or 2-01:30:00");
  return 1000 * (((Number(days) * 24 + Number(hours)) * 60 + Number(minutes)) * 60 + Number(seconds));
}

function runMs(row: SacctRow): number | undefined {
  const [startMs, endMs] = [timeMs(row, "Start"), timeMs(row, "End")];
  const betweenMs = startMs === undefined || endMs === undefined || endMs < startMs ? undefined : endMs - startMs;
  return spanMs(row, "Elapsed", "ElapsedRaw", 1000) ?? betweenMs;
}

/** Slurm writes 2048 as `2K`. */
function scaledNumber(text: string): number {
  const power = "KMGTP".indexOf(text.slice(-1).toUpperCase() || "?") + 1;
  return numberIn(power > 0 ? text.slice(0, -1) : text) * 1024 ** power;
}

/** The first of these columns that counts something. A resource list counts its entry `key`. */
function firstCount(row: SacctRow, columns: readonly Column[], key: string): number | undefined {
  for (const column of columns) {
    const text = column.endsWith("TRES") ? entryOf(row, column, key) : row.text(column);
    if (text === "") continue;
    const count = Math.round(scaledNumber(text));
    if (!(count >= 0 && count <= limits.tasksPerJob)) {
      throw row.refusal(column, `a count from 0 to ${limits.tasksPerJob}`);
    }
    if (count > 0) return count;
  }
  return undefined;
}

function entryOf(row: SacctRow, column: Column, key: string): string {
  const entries = row.text(column).split(",");
  return entries.find((entry) => entry.startsWith(`${key}=`))?.slice(key.length + 1) ?? "";
}

function memoryBytesPerTask(row: SacctRow, cpus: number): number {
  const list = (["AllocTRES", "ReqTRES"] as const).find((column) => entryOf(row, column, "mem") !== "");
  const text = list ? entryOf(row, list, "mem") : row.text("ReqMem");
  if (text === "" || text === "0?") return 0;
  const [, amount, unit, per] = /^([\d.]+)([KMGTP]?)([nc]?)$/i.exec(text) ?? [];
  const bytes = scaledNumber(`${amount}${unit || "M"}`);
  if (Number.isNaN(bytes)) throw row.refusal(list ?? "ReqMem", "a size like 4000M, 4Gn or 2Gc");
  if (bytes >= PER_CPU_FLAG_BYTES) return Math.round(bytes - PER_CPU_FLAG_BYTES);
  const nodes = firstCount(row, ["NNodes", "AllocNodes", "AllocTRES"], "node") ?? 1;
  return Math.round(per === "c" ? bytes : ((per === "n" ? nodes : 1) * bytes) / cpus);
}

function neverStarted(row: SacctRow): boolean {
  if (row.has("Start") && timeMs(row, "Start") === undefined) return true;
  if (/^(PENDING|PD)$/i.test(row.text("State")) || /^none assigned$/i.test(row.text("NodeList"))) return true;
  // A job that is cancelled while it waits gets the time of its cancellation as its start.
  return /^CA/i.test(row.text("State")) && runMs(row) === 0;
}

/** The job of a record, or the reason why it has none. */
function arrivalOf(row: SacctRow, requestMemory: boolean): Arrival | string {
  const name = row.name(row.has("JobID") ? "JobID" : "JobIDRaw");
  if (name.includes(".")) return "the record is a step, whose time is part of its job's";
  const atMs = timeMs(row, "Submit") ?? timeMs(row, "Start");
  const durationMs = runMs(row);
  const cpus = firstCount(row, ["NCPUS", "AllocCPUS", "AllocTRES", "ReqCPUS"], "cpu");
  if (neverStarted(row)) return "the job never started";
  if (atMs === undefined) return "the submit time is unknown";
  if (durationMs === undefined) return "the run time is unknown";
  if (cpus === undefined) return "the job had no CPUs";
  const job = {
    name,
    estimateMs: spanMs(row, "Timelimit", "TimelimitRaw", 60_000) || undefined,
    resources: { cpuMillis: 1000, memoryBytes: requestMemory ? memoryBytesPerTask(row, cpus) : 0 },
  };
  return { atMs, spec: uniformJob(job, cpus, durationMs) };
}

/** Slurm's accounting records. */
export async function* readSacct(
  files: readonly string[],
  { requestMemory }: z.output<typeof sacctSchema>,
  skip: Skip,
): AsyncIterable<Arrival> {
  for await (const row of readTable(files, SACCT)) {
    const arrival = arrivalOf(row, requestMemory);
    if (typeof arrival === "string") skip(arrival, row.place);
    else yield arrival;
  }
}
