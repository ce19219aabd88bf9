import { z } from "zod";
import { booleanField, choiceField } from "../../../protocol/spec/fields.ts";
import type { Priority } from "../../../protocol/spec/job.ts";
import { workloadOptionsShape } from "../job-options.ts";
import { filesField } from "../paths.ts";
import { variedJob } from "../synthetic-job.ts";
import type { JobArrival, Skip } from "../types.ts";
import { type GoogleRun, readRuns } from "./google-runs.ts";
import { largestMachineField, scaledTo } from "./google-scale.ts";

export const googleTasksSchema = z.strictObject({
  format: choiceField(["google-2011"]),
  file: filesField,
  largestMachine: largestMachineField,
  keepUnfinished: booleanField.default(false),
  ...workloadOptionsShape,
});

/** The tasks of one submission are logged some microseconds apart. */
const SUBMISSION_WINDOW_MS = 100;

function priorityOf({ priority }: GoogleRun): Priority {
  if (priority >= 9) return "production";
  return priority >= 2 ? "batch" : "best-effort";
}

/** Runs of one job that ask for the same and were submitted together. `runs` is in the order of submission. */
function submissionsOf(runs: readonly GoogleRun[]): [GoogleRun, ...GoogleRun[]][] {
  const submissions: [GoogleRun, ...GoogleRun[]][] = [];
  const latest = new Map<string, [GoogleRun, ...GoogleRun[]]>();
  for (const run of runs) {
    const key = `${run.job} ${run.cpu} ${run.memory} ${priorityOf(run)}`;
    const joined = latest.get(key);
    if (joined && run.submittedMs - joined[0].submittedMs <= SUBMISSION_WINDOW_MS) {
      joined.push(run);
    } else {
      const started: [GoogleRun] = [run];
      latest.set(key, started);
      submissions.push(started);
    }
  }
  return submissions;
}

/** A task's first run keeps its index. Each later run is a task too, numbered on from the job's highest index. */
function taskNumbering(runs: readonly GoogleRun[]): (run: GoogleRun) => number {
  const jobs = new Map<number, { highest: number; taken: Set<number> }>();
  const jobOf = ({ job }: GoogleRun): { highest: number; taken: Set<number> } => {
    const entry = jobs.get(job) ?? { highest: 0, taken: new Set() };
    jobs.set(job, entry);
    return entry;
  };
  for (const run of runs) jobOf(run).highest = Math.max(jobOf(run).highest, run.task);
  return (run) => {
    const job = jobOf(run);
    if (job.taken.has(run.task)) return ++job.highest;
    job.taken.add(run.task);
    return run.task;
  };
}

/** The task events of Google's 2011 trace. A run's length is known only at its end, so all runs are held. */
export async function* readGoogleTasks(
  files: readonly string[],
  { largestMachine, keepUnfinished }: z.output<typeof googleTasksSchema>,
  skip: Skip,
): AsyncIterable<JobArrival> {
  const runs = await readRuns(files, keepUnfinished, skip);
  runs.sort((left, right) => left.submittedMs - right.submittedMs || left.job - right.job || left.task - right.task);
  const numberOf = taskNumbering(runs);
  for (const submission of submissionsOf(runs)) {
    const [first] = submission;
    const resources = scaledTo(largestMachine, first.cpu, first.memory);
    const durationsMs = submission.map(({ durationMs }) => durationMs);
    yield {
      atMs: first.submittedMs,
      spec: variedJob({ name: String(first.job), resources, priority: priorityOf(first) }, durationsMs),
      taskNumbers: submission.map(numberOf),
    };
  }
}
