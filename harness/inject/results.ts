import { stateSchema, type TaskRecord } from "../../protocol/ledger/records.ts";
import type { JobSpec } from "../../protocol/spec/job.ts";
import { outcomeOf } from "../../protocol/stay.ts";
import type { JobSummary } from "../../protocol/wire/messages/client.ts";
import type { Attempt } from "../measure/attempts.ts";
import { rounded } from "../measure/numbers.ts";
import { type JobOutcome, noTasks, type TaskCounts, UNSUBMITTED } from "../measure/outcomes.ts";
import type { Expectation } from "../scenario/expect.ts";

/** An injected job, as its queue last showed it. */
export interface LiveJob {
  readonly id: string;
  readonly queue: string;
  readonly spec: JobSpec;
  readonly taskNumbers: readonly number[] | undefined;
  readonly submittedAtMs: number;
  summary: JobSummary | undefined;
  readonly records: Map<number, TaskRecord>;
}

/** Turns a wall time into the scenario's seconds. */
export type ToSeconds = (wallMs: number) => number;

export interface LiveOutcomes {
  readonly tasks: TaskCounts;
  readonly jobs: Record<string, JobOutcome>;
  readonly migrations: { readonly completed: number; readonly forced: number };
}

export function isMeasuredLive({ left, right }: Expectation): boolean {
  const paths = typeof right === "number" ? [left] : [left, right];
  return paths.every((path) =>
    /^((tasks|jobs|messages)\.|migrations\.(completed|forced)$|wallSeconds$)/.test(path.join(".")),
  );
}

function outcomeOfJob({ spec, summary, records, submittedAtMs }: LiveJob, toSeconds: ToSeconds): JobOutcome {
  const tasks = summary?.tasks ?? { ...noTasks(), pending: spec.count };
  let [starts, moves] = [0, 0];
  for (const { stays } of records.values()) {
    const begun = stays.filter(({ startedAtMs }) => startedAtMs !== undefined);
    starts += begun.filter(({ move }) => move === 0).length;
    moves += begun.filter(({ move, node }, index) => move > 0 && node !== begun[index - 1]?.node).length;
  }
  const endedAtMs = tasks.succeeded + tasks.failed === spec.count ? summary?.endedAtMs : undefined;
  const completionSeconds = endedAtMs === undefined ? null : rounded(toSeconds(endedAtMs) - toSeconds(submittedAtMs));
  return { ...noTasks(), ...tasks, submitted: spec.count, starts, moves, completionSeconds };
}

/** The ledger does not say which first placements were forced. */
function countForcedMoves({ records }: LiveJob): number {
  const stays = Array.from(records.values()).flatMap((record) => record.stays);
  return stays.filter(({ node, departure }) => departure?.forced && departure.to.node !== node).length;
}

export function liveOutcomesOf(jobs: readonly LiveJob[], names: readonly string[], toSeconds: ToSeconds): LiveOutcomes {
  const tasks = noTasks();
  const named = new Map(names.map((name) => [name, UNSUBMITTED]));
  const migrations = { completed: 0, forced: 0 };
  for (const job of jobs) {
    const outcome = outcomeOfJob(job, toSeconds);
    for (const key of ["submitted", ...stateSchema.options] as const) tasks[key] += outcome[key];
    migrations.completed += outcome.moves;
    migrations.forced += countForcedMoves(job);
    if (job.spec.name !== undefined && named.has(job.spec.name)) named.set(job.spec.name, outcome);
  }
  return { tasks, jobs: Object.fromEntries(named), migrations };
}

/** As the ledger has them, so a lost stay ends when it was given up. */
export function liveAttemptsOf(jobs: readonly LiveJob[], toSeconds: ToSeconds): Attempt[] {
  const attempts: Attempt[] = [];
  for (const { id, spec, taskNumbers, submittedAtMs, records } of jobs) {
    for (const { index, stays } of records.values()) {
      for (const { attempt, node, startedAtMs, endedAtMs, ending } of stays) {
        if (node === undefined || startedAtMs === undefined) continue;
        attempts.push({
          job: spec.name ?? id,
          task: taskNumbers?.[index] ?? index,
          attempt,
          node,
          submitted: toSeconds(submittedAtMs),
          started: toSeconds(startedAtMs),
          ended: ending && endedAtMs !== undefined ? toSeconds(endedAtMs) : undefined,
          outcome: ending ? outcomeOf(ending) : "running",
        });
      }
    }
  }
  return attempts.sort((left, right) => left.started - right.started);
}
