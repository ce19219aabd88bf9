import { isFinal, type State, type StayRecord, type TaskRecord } from "../protocol/ledger/records.ts";
import { formatResources } from "../protocol/resources.ts";
import { formatConstraint } from "../protocol/spec/constraints.ts";
import type { Needs } from "../protocol/spec/job.ts";
import type { Ending } from "../protocol/stay.ts";
import { formatBytes, formatDuration, formatMillis } from "../protocol/units.ts";
import type { JobSummary, MoveUnderWay } from "../protocol/wire/messages/client.ts";
import type { JobSnapshot } from "./job-snapshot.ts";
import { type Amounts, amountsOf } from "./nodes.ts";

// What programs and `--json` see. These shapes are a promise to users, so they stand apart from the protocol's.

export type { State };

export interface JobInfo {
  /** The job's id. */
  readonly job: string;
  readonly name: string | null;
  readonly queue: string;
  readonly type: "batch" | "service";
  readonly state: State;
  /** The command, image or duration, shortened for display. */
  readonly work: string;
  readonly count: number;
  /** How many tasks are in each state. */
  readonly counts: Readonly<Record<State, number>>;
  /** ISO 8601. */
  readonly submitted: string;
  readonly ended: string | null;
  /** Why it was cancelled. */
  readonly cancellation: string | null;
}

export interface TaskInfo {
  readonly index: number;
  readonly state: State;
  /** Where it runs, or last ran. */
  readonly node: string | null;
  readonly attempts: number;
  /** Of its last run, unless it is running again. */
  readonly exitCode: number | null;
  /** In words: why its last run ended, unless it succeeded, or what is amiss with its present one. */
  readonly reason: string | null;
}

/** A move that is under way. Its phase and bytes are null if its source is of release 0.1.0. */
export interface MoveInfo {
  /** The task's index. */
  readonly task: number;
  readonly from: string;
  readonly to: string | null;
  readonly phase: "waiting" | "negotiating" | "preparing" | "stopping" | "sending" | "handing-over" | null;
  readonly sentBytes: number | null;
  readonly expectedBytes: number | null;
  /** While a live move sends: its round of copying, from 1. */
  readonly round: number | null;
}

export interface JobStatus extends JobInfo {
  /** In words: what else acts on the job, such as a preemption or a rolling update. */
  readonly notes: readonly string[];
  /** The first hundred moves that have a target. They are up to a second old. */
  readonly moves: readonly MoveInfo[];
  /** What each task asks for now. */
  readonly resources: Amounts;
  /** The `cpu` and `memory` that its measured use calls for, once any is measured. */
  readonly recommendation: Amounts | null;
  readonly tasks: readonly TaskInfo[];
}

export function jobInfoOf(job: JobSummary): JobInfo {
  return {
    job: job.id,
    name: job.name ?? null,
    queue: job.queue,
    type: job.type,
    state: job.state,
    work: job.work,
    count: job.count,
    counts: job.tasks,
    submitted: new Date(job.submittedAtMs).toISOString(),
    ended: job.endedAtMs === undefined ? null : new Date(job.endedAtMs).toISOString(),
    cancellation: job.cancellation ?? null,
  };
}

function moveInfoOf({ task, from, to, progress }: MoveUnderWay): MoveInfo {
  return {
    task: task.index,
    from,
    to: to ?? null,
    phase: progress?.phase ?? null,
    sentBytes: progress?.sentBytes ?? null,
    expectedBytes: progress?.expectedBytes ?? null,
    round: progress?.round ?? null,
  };
}

export function jobStatusOf({ job, notes = [], moves = [], recommendation, tasks }: JobSnapshot): JobStatus {
  return {
    ...jobInfoOf(job),
    notes,
    moves: moves.map(moveInfoOf),
    resources: amountsOf(job.needs.resources),
    recommendation: recommendation ? amountsOf(recommendation) : null,
    tasks: tasks.map((record) => taskInfoOf(job, record)),
  };
}

export function formatNeeds({ resources, constraints, preferences = [] }: Needs): string {
  const where = constraints.length > 0 ? `, where ${constraints.map(formatConstraint).join(" and ")}` : "";
  const preferably =
    preferences.length > 0 ? `, preferably where ${preferences.map(formatConstraint).join(" and ")}` : "";
  return formatResources(resources) + where + preferably;
}

/** The job that took over from this service. The ledger records that as a cancellation, in these words. */
export function successorOf({ cancellation = "" }: JobSummary): string | undefined {
  return /^job (\w+) replaced it$/.exec(cancellation)?.[1];
}

/** `running`, `cancelled by a user`, or `replaced by job k3v9q2mx7d`. */
export function describeState(job: JobSummary): string {
  const { state, cancellation } = job;
  if (cancellation === undefined || state === "succeeded") return state;
  const successor = successorOf(job);
  const cancelled = cancellation.startsWith("cancelled") ? cancellation : `cancelled, as ${cancellation}`;
  const ended = successor ? `replaced by job ${successor}` : cancelled;
  return state === "cancelled" ? ended : `${state}, and ${ended}`;
}

const CAUSES: Record<Exclude<Ending["cause"], "exited">, string> = {
  cancelled: "was cancelled",
  "timed-out": "timed out",
  preempted: "was preempted",
  superseded: "was replaced by another copy",
  evicted: "was evicted from its node",
  unhealthy: "failed its health check",
  shutdown: "was stopped as its node shut down",
  "out-of-memory": "ran out of memory",
  "start-failed": "could not start",
  "lease-expired": "was stopped as its node was cut off",
  lost: "was lost with its node",
  migrated: "moved to another node",
};

/** Follows "the task". */
export function describeEnding({ cause, exitCode, detail, ranMs, peakMemoryBytes }: Ending): string {
  if (cause === "exited") return `exited with code ${exitCode ?? "unknown"}${detail ? ` (${detail})` : ""}`;
  if (detail) return `${CAUSES[cause]}: ${detail}`;
  if (cause === "timed-out") return `timed out after ${formatDuration(ranMs)}`;
  return cause === "out-of-memory" && peakMemoryBytes
    ? `${CAUSES[cause]} at ${formatBytes(peakMemoryBytes)}`
    : CAUSES[cause];
}

/** The stay that tells most about the task. With two copies, that is not always the newest. */
export function decisiveStay({ state, stays }: TaskRecord): StayRecord | undefined {
  const won = ({ ending }: StayRecord): boolean => ending?.cause === "exited" && ending.exitCode === 0;
  if (state === "succeeded") return stays.findLast(won) ?? stays.at(-1);
  const begun = stays.filter(({ phase }) => phase !== "placing");
  return begun.findLast(({ ending }) => !ending) ?? begun.at(-1);
}

function conditionOf({ phase, yieldedToMillis, isUnready }: StayRecord): string | null {
  if (phase === "silent") return "its node does not answer";
  if (yieldedToMillis === 0) return "is suspended while other work runs";
  if (yieldedToMillis !== undefined) return `is shrunk to ${formatMillis(yieldedToMillis)} cpu while other work runs`;
  return isUnready ? "is not passing its health check" : null;
}

export function taskInfoOf(job: JobSummary, record: TaskRecord): TaskInfo {
  const stay = decisiveStay(record);
  const isCancelled = job.cancellation !== undefined && record.state === "pending";
  const state = isCancelled ? "cancelled" : record.state;
  const ending = stay?.ending;
  const condition = stay && !isFinal(state) ? conditionOf(stay) : null;
  return {
    index: record.index,
    state,
    node: stay?.node ?? null,
    attempts: record.attempts,
    exitCode: ending?.exitCode ?? null,
    reason: ending && state !== "succeeded" ? describeEnding(ending) : condition,
  };
}

/** A record for each index from `from` up to, but without, `to`. A task that was never launched has none of its own. */
export function filledIn(job: JobSummary, records: readonly TaskRecord[], from: number, to: number): TaskRecord[] {
  const byIndex = new Map(records.map((record) => [record.index, record]));
  return Array.from({ length: Math.max(0, Math.min(to, job.count) - from) }, (_, offset) => {
    const index = from + offset;
    return byIndex.get(index) ?? { job: job.id, index, state: "pending", attempts: 0, failures: 0, stays: [] };
  });
}
