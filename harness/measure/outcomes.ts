import { isFinal, type State, stateSchema } from "../../protocol/ledger/records.ts";
import { outcomeOf } from "../../protocol/stay.ts";
import type { Facts } from "../facts/facts.ts";
import { type JobFacts, stateOf, type TaskFacts } from "../facts/types.ts";
import { type Percentiles, percentilesOf, recordOf, rounded } from "./numbers.ts";

export type TaskCounts = Record<"submitted" | State, number>;
type Completion = Percentiles & { readonly jobs: number };

export interface JobOutcome extends TaskCounts {
  /** How many times its tasks were started afresh. A move is not a start. */
  readonly starts: number;
  readonly moves: number;
  /** From its submission to the end of its last task. Null unless every task has succeeded or failed. */
  readonly completionSeconds: number | null;
}

export interface OutcomeSummary {
  readonly tasks: TaskCounts;
  readonly jobCompletionSeconds: Record<"short" | "long", Completion>;
  /** The jobs that `submit` steps named. */
  readonly jobs: Record<string, JobOutcome>;
}

export function noTasks(): TaskCounts {
  return recordOf(["submitted", "succeeded", "failed", "cancelled", "running", "pending"], () => 0);
}

/** Final states are the ledger's. Otherwise the drivers say, and a result on its way counts as running. */
function trueStateOf(task: TaskFacts): State {
  const state = stateOf(task);
  if (isFinal(state)) return state;
  const last = task.stays.at(-1)?.ending;
  const hasResult = last !== undefined && outcomeOf(last) === "succeeded" && task.job.spec.task.type === "batch";
  return hasResult || task.stays.some(({ ending }) => !ending) ? "running" : "pending";
}

function outcomeOfJob(job: JobFacts): JobOutcome {
  const counts = { ...noTasks(), submitted: job.spec.count, starts: 0, moves: 0 };
  let endMs = job.submittedAtMs;
  for (const task of job.tasks) {
    const state = task ? trueStateOf(task) : job.isCancelled ? "cancelled" : "pending";
    counts[state]++;
    counts.starts += task?.launches ?? 0;
    counts.moves += task?.arrivals ?? 0;
    const result = task?.stays.findLast(({ ending }) => ending && outcomeOf(ending) === state) ?? task?.stays.at(-1);
    endMs = Math.max(endMs, result?.haltedAtMs ?? 0);
  }
  const isComplete = counts.succeeded + counts.failed === counts.submitted;
  return { ...counts, completionSeconds: isComplete ? rounded((endMs - job.submittedAtMs) / 1000) : null };
}

/** By its estimate, or without one by its tasks' mean duration. */
function isLong({ spec }: JobFacts, cutoffMs: number): boolean {
  const { work } = spec.task;
  const durationsMs = spec.durationsMs ?? [
    (work.kind === "synthetic" ? work.durationMs : undefined) ?? Number.POSITIVE_INFINITY,
  ];
  return (spec.estimateMs ?? durationsMs.reduce((sum, ms) => sum + ms, 0) / durationsMs.length) > cutoffMs;
}

export const UNSUBMITTED: JobOutcome = { ...noTasks(), starts: 0, moves: 0, completionSeconds: null };

export function outcomesOf(facts: Facts, jobNames: readonly string[]): OutcomeSummary {
  const tasks = noTasks();
  const seconds = { short: [] as number[], long: [] as number[] };
  const named = new Map(jobNames.map((name) => [name, UNSUBMITTED]));
  for (const job of facts.jobs.values()) {
    const outcome = outcomeOfJob(job);
    for (const key of ["submitted", ...stateSchema.options] as const) tasks[key] += outcome[key];
    if (outcome.completionSeconds !== null) {
      seconds[isLong(job, facts.policy.shortCutoffMs) ? "long" : "short"].push(outcome.completionSeconds);
    }
    if (job.spec.name !== undefined && named.has(job.spec.name)) named.set(job.spec.name, outcome);
  }
  return {
    tasks,
    jobCompletionSeconds: recordOf(["short", "long"], (kind) => ({
      jobs: seconds[kind].length,
      ...percentilesOf(seconds[kind]),
    })),
    jobs: Object.fromEntries(named),
  };
}
