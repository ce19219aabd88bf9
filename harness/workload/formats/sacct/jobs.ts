import { z } from "zod";
import { readBytes } from "../../../../client/files/bytes.ts";
import { decoded } from "../../../../client/files/text.ts";
import { InputError } from "../../../../protocol/errors.ts";
import { booleanField, choiceField, listField, textField } from "../../../../protocol/spec/fields.ts";
import type { JobSpec } from "../../../../protocol/spec/job.ts";
import { workloadOptionsShape } from "../../job-options.ts";
import { filesField } from "../../paths.ts";
import { uniformJob } from "../../synthetic-job.ts";
import { readTable } from "../../table/read.ts";
import type { JobArrival, Note, Skip, WorkloadContext } from "../../types.ts";
import { SACCT, type SacctRow } from "./columns.ts";
import { hasFloatIds, JobIdentities, type SacctRun } from "./identity.ts";
import { readSacctJson } from "./json.ts";
import { cpusOf, gpusOf, memoryBytesOf, truncatedList } from "./resources.ts";
import { DATE_ORDERS, type DateOrder, elapsedMs, limitMs, timeMs } from "./times.ts";

export const sacctSchema = z.strictObject({
  format: choiceField(["sacct"]),
  file: filesField,
  requestMemory: booleanField.default(false),
  requestGpus: booleanField.default(true),
  columns: listField(textField).optional(),
  dateOrder: choiceField(DATE_ORDERS).optional(),
  ...workloadOptionsShape,
});
type Source = z.output<typeof sacctSchema>;

const NEVER_STARTED = "the job never started";

async function* rowsOf(file: string, { columns }: Source): AsyncIterable<SacctRow> {
  let head = "";
  for await (const text of decoded(readBytes(file), file)) {
    head = text.trimStart();
    if (head !== "") break;
  }
  if (/^(%YAML|(---\s*)?"?(meta|jobs)"?:\s)/.test(head)) {
    throw new InputError(`${file}:1: is the output of sacct --yaml, which is not read; use --json or --parsable2`);
  }
  // sacct's own messages may come before the document.
  if (/^(sacct: .*\n)*(\{\s*["}]|\[\s*[{\]])/.test(head)) return yield* readSacctJson(file);
  yield* readTable([file], { ...SACCT, headerless: columns?.flatMap((list) => list.split(",")) ?? SACCT.headerless });
}

/** When the job came and how long it ran, or why that is not known. */
function runOf(row: SacctRow, name: string, order: DateOrder | undefined): SacctRun | string {
  const [submitMs, startMs, endMs] = (["Submit", "Start", "End"] as const).map((column) => timeMs(row, column, order));
  const betweenMs = startMs === undefined || endMs === undefined || endMs < startMs ? undefined : endMs - startMs;
  const durationMs = elapsedMs(row) ?? betweenMs;
  const state = row.text("State");
  if (row.has("Start") && startMs === undefined) return NEVER_STARTED;
  // `12_[4-9]` stands for the tasks of an array that have not started.
  if (/^(PENDING|PD)$/i.test(state) || /^none assi/i.test(row.text("NodeList")) || name.includes("_[")) {
    return NEVER_STARTED;
  }
  // A job that is cancelled while it waits gets the time of its cancellation as its start.
  if (/^(CA|REVOKED|RV$|DEADLINE|DL$)/i.test(state) && durationMs === 0) return NEVER_STARTED;
  const atMs = submitMs ?? startMs;
  if (atMs === undefined) return "the submit time is unknown";
  return durationMs === undefined ? "the run time is unknown" : { atMs, startMs, durationMs };
}

function replayedGpusOf(row: SacctRow, { requestGpus }: Source, context: WorkloadContext, note: Note): number {
  if (!requestGpus) return 0;
  const gpus = gpusOf(row);
  if (gpus > 0 && !context.gpuMillis) note("the job's GPUs are not replayed, as the cluster has none", row.place);
  if (!context.gpuMillis) return 0;
  const list = gpus === 0 && truncatedList(row);
  if (list) note(`${list} is cut short, so the job may have had GPUs; run sacct with --parsable2`, row.place);
  return gpus;
}

/** A task for each processor, or else for each GPU, with its share of the processors beside it. */
function specOf(row: SacctRow, name: string, run: SacctRun, cpus: number, gpus: number, source: Source): JobSpec {
  const count = gpus || cpus;
  const resources = {
    cpuMillis: Math.max(1, Math.floor((1000 * cpus) / count)),
    memoryBytes: source.requestMemory ? Math.round(memoryBytesOf(row, cpus) / count) : 0,
    ...(gpus > 0 && { countableMillis: { gpu: 1000 } }),
  };
  return uniformJob({ name, estimateMs: limitMs(row), resources }, count, run.durationMs);
}

/** Slurm's accounting records. */
export async function* readSacct(
  files: readonly string[],
  source: Source,
  context: WorkloadContext,
  skip: Skip,
  note: Note,
): AsyncIterable<JobArrival> {
  const identities = new JobIdentities(note);
  /** The job of a record, or the reason why it has none. */
  const arrivalOf = (row: SacctRow, areFloats: boolean): JobArrival | string => {
    const identity = identities.nameOf(row, areFloats);
    if ("reason" in identity) return identity.reason;
    const run = runOf(row, identity.name, source.dateOrder);
    if (typeof run === "string") return run;
    const cpus = cpusOf(row);
    if (cpus === undefined) return "the job had no CPUs";
    const repeat = identities.admit(row, identity.name, run);
    if (repeat) return repeat;
    if (/^(RUNNING|R)$/i.test(row.text("State")))
      note("the job was still running, and is played as far as it got", row.place);
    const gpus = replayedGpusOf(row, source, context, note);
    return { atMs: run.atMs, spec: specOf(row, identity.name, run, cpus, gpus, source) };
  };
  for (const file of files) {
    const areFloats = await hasFloatIds(rowsOf(file, source));
    for await (const row of rowsOf(file, source)) {
      const arrival = arrivalOf(row, areFloats);
      if (typeof arrival === "string") skip(arrival, row.place);
      else yield arrival;
    }
  }
}
