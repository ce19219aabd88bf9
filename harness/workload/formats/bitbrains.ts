import { z } from "zod";
import { linesOf } from "../../../client/files/text.ts";
import { largerOf } from "../../../policy/sizing.ts";
import type { Resources } from "../../../protocol/resources.ts";
import { choiceField } from "../../../protocol/spec/fields.ts";
import { type ArchiveEntry, readEach } from "../archive.ts";
import { workloadOptionsShape } from "../job-options.ts";
import { filesField } from "../paths.ts";
import { uniformJob } from "../synthetic-job.ts";
import type { TableFormat } from "../table/format.ts";
import { rowsOf } from "../table/read.ts";
import type { JobArrival, Skip } from "../types.ts";

// GWA-T-12 of the Grid Workloads Archive: one file for each VM, with what it was given and what it used.

export const bitbrainsSchema = z.strictObject({
  format: choiceField(["bitbrains"]),
  file: filesField,
  ...workloadOptionsShape,
});

const INTERVAL_MS = 300_000;
/** A year. One wrong time would otherwise ask for a series without end. */
const MAX_INTERVALS = 105_120;
/** The year 5000. */
const MAX_TIME_MS = 1e14;
const KILOBYTE = 1024;

/** In seconds, whatever its name says. */
const TIME = "Timestamp [ms]";
const CORES = "CPU cores";
const CPU_USED = "CPU usage [%]";
const MEMORY = "Memory capacity provisioned [KB]";
const MEMORY_USED = "Memory usage [KB]";
const COLUMNS = [TIME, CORES, CPU_USED, MEMORY, MEMORY_USED] as const;

const VM: TableFormat<(typeof COLUMNS)[number]> = {
  title: "a Bitbrains file",
  delimiter: ";",
  columns: COLUMNS,
  required: COLUMNS.map((column) => [column]),
};

interface Vm {
  readonly atMs: number;
  readonly resources: Resources;
  readonly samples: Resources[];
}

async function vmOf({ path, bytes }: ArchiveEntry, skip: Skip): Promise<Vm | undefined> {
  const readings: { atMs: number; use: Resources }[] = [];
  let resources: Resources = { cpuMillis: 0, memoryBytes: 0 };
  let [firstMs, lastMs] = [Number.POSITIVE_INFINITY, Number.NEGATIVE_INFINITY];
  for await (const row of rowsOf(path, linesOf(bytes, path), VM)) {
    const atMs = 1000 * row.amount(TIME);
    const cpuMillis = Math.round(1000 * row.amount(CORES));
    const use = {
      cpuMillis: Math.round((cpuMillis * row.amount(CPU_USED)) / 100),
      memoryBytes: Math.round(KILOBYTE * row.amount(MEMORY_USED)),
    };
    resources = largerOf(resources, { cpuMillis, memoryBytes: Math.round(KILOBYTE * row.amount(MEMORY)) });
    [firstMs, lastMs] = [Math.min(firstMs, atMs), Math.max(lastMs, atMs)];
    if (lastMs - firstMs > MAX_INTERVALS * INTERVAL_MS)
      throw row.refusal(TIME, "within a year of the others, in seconds");
    if (atMs > MAX_TIME_MS) throw row.refusal(TIME, "in seconds, as the trace's times are despite their header");
    readings.push({ atMs, use });
  }
  if (resources.cpuMillis === 0) {
    skip(readings.length === 0 ? "the file has no samples" : "the VM never had a core", `${path}:1`);
    return undefined;
  }
  // Readings come a second early or late, or twice, or not at all. A gap keeps the use from before it.
  const slots: (Resources | undefined)[] = [];
  for (const { atMs, use } of readings) {
    const slot = Math.round((atMs - firstMs) / INTERVAL_MS);
    slots[slot] = largerOf(slots[slot] ?? use, use);
  }
  const samples: Resources[] = [];
  for (const use of slots) samples.push(use ?? (samples.at(-1) as Resources));
  return { atMs: firstMs, resources, samples };
}

/** One task for each VM. It asks for the most that the VM was ever given. */
export async function* readBitbrains(files: readonly string[], skip: Skip): AsyncIterable<JobArrival> {
  for (const { name, content } of await readEach(files, (member) => vmOf(member, skip))) {
    const { atMs, resources, samples } = content;
    const job = { name, resources, use: { kind: "series" as const, intervalMs: INTERVAL_MS, samples } };
    yield { atMs, spec: uniformJob(job, 1, samples.length * INTERVAL_MS) };
  }
}
