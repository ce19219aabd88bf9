import { z } from "zod";
import { limits } from "../../../protocol/limits.ts";
import { booleanField, choiceField } from "../../../protocol/spec/fields.ts";
import { workloadOptionsShape } from "../job-options.ts";
import { filesField } from "../paths.ts";
import { layoutOf, numberIn, type TableRow } from "../row.ts";
import { uniformJob } from "../synthetic-job.ts";
import { readWords } from "../table/read.ts";
import type { JobArrival, Skip } from "../types.ts";

export const swfSchema = z.strictObject({
  format: choiceField(["swf"]),
  file: filesField,
  requestMemory: booleanField.default(false),
  ...workloadOptionsShape,
});

const COLUMNS = [
  "job number",
  "submit time",
  "wait time",
  "run time",
  "processors",
  "CPU time",
  "used memory",
  "requested processors",
  "requested time",
  "requested memory",
  "status",
] as const;
type SwfRow = TableRow<(typeof COLUMNS)[number]>;

const STANDARD_FIELDS = 18;
const PARTIAL_STATUSES = [2, 3, 4];
const CANCELLED_STATUS = 5;

/** The format writes -1 for what is not known. */
function known(row: SwfRow, column: (typeof COLUMNS)[number]): number | undefined {
  const value = row.signed(column);
  return value > 0 ? value : undefined;
}

function memoryBytesPerTask(row: SwfRow, processors: number): number {
  // The Alea simulator's dialect adds a {node list}, and counts bytes for the whole job.
  const isAlea = row.cells[STANDARD_FIELDS]?.startsWith("{");
  if (isAlea) return Math.round((known(row, "requested memory") ?? 0) / processors);
  return Math.round(1024 * (known(row, "requested memory") ?? known(row, "used memory") ?? 0));
}

function reasonToSkip(row: SwfRow, processors: number): string | undefined {
  const [status, runSeconds] = [row.signed("status"), row.signed("run time")];
  if (PARTIAL_STATUSES.includes(status)) return "the line is one part of a job that has a line of its own";
  if (status === CANCELLED_STATUS && runSeconds <= 0) return "the job was cancelled before it started";
  if (runSeconds < 0) return "the run time is unknown or negative";
  if (row.signed("submit time") < 0) return "the submit time is unknown";
  return processors === 0 ? "the number of processors is unknown or 0" : undefined;
}

/** The Standard Workload Format of the Parallel Workloads Archive. */
export async function* readSwf(
  files: readonly string[],
  { requestMemory }: z.output<typeof swfSchema>,
  skip: Skip,
): AsyncIterable<JobArrival> {
  for await (const row of readWords(files, layoutOf(COLUMNS))) {
    if (row.cells.length < STANDARD_FIELDS) {
      throw row.error(`an SWF record has ${STANDARD_FIELDS} fields, but this has ${row.cells.length}`);
    }
    // Joining files with `cat` does this, where one lacks its last line ending.
    if (row.cells.length >= 2 * STANDARD_FIELDS - 1 && row.cells.every((cell) => !Number.isNaN(numberIn(cell)))) {
      throw row.error(`has ${row.cells.length} fields, so several records are on one line`);
    }
    for (const column of COLUMNS) row.signed(column);
    const given = (["processors", "requested processors"] as const).find((column) => known(row, column));
    const processors = given ? row.count(given, limits.tasksPerJob) : 0;
    const reason = reasonToSkip(row, processors);
    if (reason) {
      skip(reason, row.place);
      continue;
    }
    const limitSeconds = known(row, "requested time");
    const job = {
      name: row.name("job number"),
      estimateMs: limitSeconds && 1000 * limitSeconds,
      resources: { cpuMillis: 1000, memoryBytes: requestMemory ? memoryBytesPerTask(row, processors) : 0 },
    };
    yield { atMs: 1000 * row.amount("submit time"), spec: uniformJob(job, processors, 1000 * row.amount("run time")) };
  }
}
