import type { z } from "zod";
import { InputError } from "../../protocol/errors.ts";
import { schemaByFormat } from "./by-format.ts";
import { bitbrainsSchema, readBitbrains } from "./formats/bitbrains.ts";
import { googleTasksSchema, readGoogleTasks } from "./formats/google-tasks.ts";
import { openbPodsSchema, readOpenbPods } from "./formats/openb.ts";
import { readSacct, sacctSchema } from "./formats/sacct/jobs.ts";
import { readSwf, swfSchema } from "./formats/swf.ts";
import { readTr, trSchema } from "./formats/tr.ts";
import { readUsageSeries, usageSeriesSchema } from "./formats/usage-series.ts";
import { generateJobs } from "./generator/jobs.ts";
import { generatorSchema } from "./generator/schema.ts";
import { findConflict, withOptions } from "./job-options.ts";
import { filesOf } from "./paths.ts";
import { countSkips, describeNoted, describeSkipped } from "./skips.ts";
import { TimeOrder } from "./time-order.ts";
import type { JobArrival, Note, Skip, Skipped, Workload, WorkloadContext } from "./types.ts";

/** A job that lists this many durations still fits the ledger's limit on a job's size. */
const DURATIONS_PER_PIECE = 10_000;

/** One entry of a scenario's `workload` list. */
export const workloadSourceSchema = schemaByFormat({
  tr: trSchema,
  swf: swfSchema,
  sacct: sacctSchema,
  "google-2011": googleTasksSchema,
  openb: openbPodsSchema,
  "usage-series": usageSeriesSchema,
  bitbrains: bitbrainsSchema,
  generate: generatorSchema,
}).superRefine((source, context) => {
  const message = findConflict(source);
  if (message) context.addIssue({ code: "custom", path: ["opportunistic"], message });
});
export type WorkloadSource = z.output<typeof workloadSourceSchema>;

/** Reads a source from its start: its jobs in any order, by the source's own clock, and the same ones each time. */
type Reader = (skip: Skip, note: Note) => AsyncIterable<JobArrival> | Iterable<JobArrival>;

async function readerOf(source: WorkloadSource, context: WorkloadContext): Promise<Reader> {
  if (source.format === "generate") return () => generateJobs(source, context);
  const files = await filesOf(source.file, context.baseDir);
  switch (source.format) {
    case "tr":
      return (skip) => readTr(files, skip);
    case "swf":
      return (skip) => readSwf(files, source, skip);
    case "sacct":
      return (skip, note) => readSacct(files, source, context, skip, note);
    case "google-2011":
      return (skip) => readGoogleTasks(files, source, skip);
    case "openb":
      return (skip) => readOpenbPods(files, source, context, skip);
    case "bitbrains":
      return (skip) => readBitbrains(files, skip);
    case "usage-series":
      return (skip) => readUsageSeries(files, source, skip);
  }
}

function* piecesOf(arrival: JobArrival): Iterable<JobArrival> {
  const { atMs, spec, taskNumbers } = arrival;
  if (!spec.durationsMs || spec.count <= DURATIONS_PER_PIECE) return yield arrival;
  for (let first = 0; first < spec.count; first += DURATIONS_PER_PIECE) {
    const durationsMs = spec.durationsMs.slice(first, first + DURATIONS_PER_PIECE);
    yield {
      atMs,
      spec: { ...spec, count: durationsMs.length, durationsMs },
      taskNumbers: durationsMs.map((_, index) => taskNumbers?.[first + index] ?? first + index),
    };
  }
}

function describeEmptiness(source: WorkloadSource, skipped: readonly Skipped[]): string {
  if (source.format === "generate") {
    return "a generated workload has no job to play; raise its for or tasksPerNode, or the scenario's until";
  }
  const files = source.file.join(", ");
  if (skipped.length === 0) return `${files}: has no ${source.format} records to play`;
  return `${files}: has no job left to play; ${skipped.map(describeSkipped).join("; ")}`;
}

/** Reads the whole source once, so that a broken line is found before anything runs, and keeps only its totals. */
export async function openWorkload(source: WorkloadSource, context: WorkloadContext): Promise<Workload> {
  const read = await readerOf(source, context);
  const { skip, skipped } = countSkips();
  const { skip: note, skipped: noted } = countSkips();
  const order = new TimeOrder();
  let jobCount = 0;
  let taskCount = 0;
  let firstMs = Number.POSITIVE_INFINITY;
  let lastMs = Number.NEGATIVE_INFINITY;
  for await (const arrival of read(skip, note)) {
    order.note(arrival.atMs);
    jobCount += [...piecesOf(arrival)].length;
    taskCount += arrival.spec.count;
    firstMs = Math.min(firstMs, arrival.atMs);
    lastMs = Math.max(lastMs, arrival.atMs);
  }
  const notes = noted.map(describeNoted);
  // A scenario that is cut short with `--set until` may leave a later workload out.
  if (source.format === "generate" && source.from > 0 && source.from >= (context.untilMs ?? Number.POSITIVE_INFINITY)) {
    notes.push(
      `the generated workload ${source.name ?? context.stream} is not played, as its from is not before until`,
    );
  } else if (jobCount === 0) {
    throw new InputError(describeEmptiness(source, skipped));
  }
  const fromMs = source.format === "generate" ? source.from : 0;
  async function* arrivals(): AsyncIterable<JobArrival> {
    const ignore = (): void => {};
    let turn = 0;
    for await (const arrival of order.sorted(read(ignore, ignore))) {
      yield* piecesOf({
        ...arrival,
        atMs: fromMs + arrival.atMs - firstMs,
        spec: withOptions(arrival.spec, source, turn++),
      });
    }
  }
  return { jobCount, taskCount, lastArrivalMs: fromMs + Math.max(0, lastMs - firstMs), skipped, notes, arrivals };
}
