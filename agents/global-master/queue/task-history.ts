import { STEADY_RUN_MS } from "../../../policy/failures.ts";
import { isFinal, openStaysOf, type StayRecord, type TaskRecord } from "../../../protocol/ledger/records.ts";
import { limits } from "../../../protocol/limits.ts";
import type { JobSpec } from "../../../protocol/spec/job.ts";
import { type Ending, outcomeOf, type StayReport } from "../../../protocol/stay.ts";

// How a task's record follows from what its stays report. Pure, and harmless when a report comes twice.

export interface ReportContext {
  readonly spec: JobSpec;
  readonly isCancelled: boolean;
  /** The cell that the report came from. */
  readonly cell: string;
  readonly wallMs: number;
}

export interface ReportEffect {
  readonly record: TaskRecord;
  /** Stays that may still be running, though the task has gone on without them. */
  readonly superseded: readonly StayRecord[];
  /** A stay that its predecessor says it was handed to, and that has not been heard from. */
  readonly followed?: StayRecord;
  /** The stay that brought its attempt to an end. */
  readonly concluded?: StayRecord;
}

const LOST: Ending = { cause: "lost", ranMs: 0 };

/** Whether a stay of it was given up unseen, so that its node may yet report it running. */
export function mayStillRun({ attempts, stays }: TaskRecord): boolean {
  const isUnseen = ({ ending }: StayRecord): boolean => ending?.cause === "lost" || ending?.cause === "superseded";
  return attempts > stays.length || stays.some(isUnseen);
}

// The ledger and the master keep millions of records, so each is built to its exact size, which a spread or a
// filtered array is not.
function revised(
  record: TaskRecord,
  stays: StayRecord[],
  state = record.state,
  failures = record.failures,
): TaskRecord {
  return { job: record.job, index: record.index, state, attempts: record.attempts, failures, stays };
}

export function withLaunch(record: TaskRecord, cell: string, node: string | undefined): TaskRecord {
  const { job, index, state, failures } = record;
  const attempt = record.attempts + 1;
  const stay: StayRecord = { attempt, move: 0, cell, node, phase: "placing" };
  const stays = record.stays.length === 0 ? [stay] : trimmed(record.stays.concat(stay));
  return { job, index, state, attempts: attempt, failures, stays };
}

/** Takes in an attempt that a node runs and the record lacks, as it was launched after a backup was made. */
export function withAdopted(record: TaskRecord, { stay, node }: StayReport, cell: string): TaskRecord {
  return withLaunch({ ...record, attempts: stay.attempt - 1 }, cell, stay.move === 0 ? node : undefined);
}

/** The launch certainly never ran. */
export function withoutLaunch(record: TaskRecord, attempt: number, mayReuseNumber: boolean): TaskRecord {
  const stays = record.stays.filter((stay) => stay.attempt !== attempt);
  const attempts = mayReuseNumber && record.attempts === attempt ? attempt - 1 : record.attempts;
  const isIdle = !isFinal(record.state) && stays.every(({ ending }) => ending);
  return Object.assign(revised(record, stays, isIdle ? "pending" : record.state), { attempts });
}

function trimmed(stays: StayRecord[]): StayRecord[] {
  let surplus = stays.length - limits.pastStaysPerTask;
  return surplus <= 0 ? stays : stays.filter(({ ending }) => ending === undefined || surplus-- <= 0);
}

function replacing(record: TaskRecord, old: StayRecord, ...stays: StayRecord[]): TaskRecord {
  return revised(record, record.stays.toSpliced(record.stays.indexOf(old), 1, ...stays));
}

/** The attempt was given up, but nothing has taken its place, so it may go on after all. */
function mayRevive(record: TaskRecord, stay: StayRecord): boolean {
  const isNewest = stay === record.stays.at(-1) && stay.attempt === record.attempts;
  return isNewest && !isFinal(record.state) && openStaysOf(record).length === 0;
}

export function applyReport(record: TaskRecord, report: StayReport, around: ReportContext): ReportEffect {
  const { attempt, move } = report.stay;
  const heard: StayRecord = { attempt, move, cell: around.cell, node: report.node, phase: "placing" };
  const stale = { record, superseded: report.phase === "running" ? [heard] : [] };
  const latest = record.stays.findLast((stay) => stay.attempt === attempt);
  if (latest && latest.move < move) {
    if (report.phase === "absent" || (latest.ending && !mayRevive(record, latest))) return stale;
    const left: StayRecord = { ...latest, phase: "ended", ending: { cause: "migrated", ranMs: 0 } };
    const moved = replacing(record, latest, latest.phase === "ended" ? latest : left, heard);
    const step = applyToOpen(revised(moved, trimmed(moved.stays)), heard, report, around);
    const hasLetGo = latest.phase === "ended" || latest.departure?.move === move;
    return hasLetGo ? step : { ...step, superseded: [latest, ...step.superseded] };
  }
  const stay = record.stays.find(
    (each) =>
      each.attempt === attempt &&
      each.move === move &&
      each.cell === around.cell &&
      (each.node ?? report.node) === report.node,
  );
  if (!stay) return stale;
  const isAlive = report.phase === "running" || report.phase === "ended";
  if (!stay.ending || (stay.phase === "silent" && isAlive && mayRevive(record, stay))) {
    return applyToOpen(record, stay, report, around);
  }
  return report.ending
    ? { ...stale, record: replacing(record, stay, ended(stay, report, report.ending, around)) }
    : stale;
}

function ended(stay: StayRecord, report: StayReport, reported: Ending, { wallMs }: ReportContext): StayRecord {
  const { neverStarted } = reported;
  const ending = neverStarted === undefined ? reported : { cause: reported.cause, detail: reported.detail, ranMs: 0 };
  return {
    attempt: stay.attempt,
    move: stay.move,
    cell: stay.cell,
    node: report.node,
    phase: "ended",
    startedAtMs: neverStarted ? undefined : (stay.startedAtMs ?? wallMs - ending.ranMs),
    endedAtMs: stay.endedAtMs ?? wallMs,
    ending,
    departure: report.departure ?? stay.departure,
  };
}

function applyToOpen(record: TaskRecord, stay: StayRecord, report: StayReport, around: ReportContext): ReportEffect {
  const { attempt, move, cell } = stay;
  const { phase, node, ending } = report;
  const { spec, isCancelled, wallMs } = around;
  const departure = report.departure ?? stay.departure;
  // Users have been told that the pending tasks of a cancelled job are cancelled, so none of them may run again.
  const goesOn = (next: StayRecord): ReportEffect => ({
    record: revised(
      record,
      record.stays.map((each) => (each === stay ? next : each)),
      isCancelled ? record.state : "running",
    ),
    superseded: [],
  });
  if (phase === "running") {
    const { isUnready, yieldedToMillis } = report;
    const startedAtMs = stay.startedAtMs ?? wallMs;
    return goesOn({ attempt, move, cell, node, phase, startedAtMs, departure, isUnready, yieldedToMillis });
  }
  if (phase === "silent" && spec.task.onDisconnect === "wait" && !isCancelled) {
    return goesOn({ ...stay, phase, departure });
  }
  const closed: StayRecord = ending
    ? ended(stay, report, ending, around)
    : { ...stay, phase: phase === "silent" ? phase : "ended", endedAtMs: wallMs, ending: LOST, departure };
  if (!departure || closed.ending?.cause === "exited") return conclude(replacing(record, stay, closed), closed, around);
  const followed: StayRecord = { attempt, move: departure.move, ...departure.to, phase: "placing" };
  const moved = replacing(record, stay, closed, followed);
  return { record: revised(moved, trimmed(moved.stays)), superseded: [], followed };
}

function conclude(
  record: TaskRecord,
  concluded: StayRecord,
  { spec, isCancelled, wallMs }: ReportContext,
): ReportEffect {
  const ending = concluded.ending ?? LOST;
  const outcome = outcomeOf(ending);
  const copies = openStaysOf(record);
  const isService = spec.task.type === "service";
  if (outcome === "succeeded" && !isService && !isCancelled) {
    const beaten = { phase: "ended", endedAtMs: wallMs, ending: { cause: "superseded", ranMs: 0 } } as const;
    const stays = record.stays.map((stay) => (stay.ending ? stay : { ...stay, ...beaten }));
    return { record: revised(record, stays, "succeeded"), superseded: copies, concluded };
  }
  // The task was running well until it was moved.
  const isFailedMove = ending.cause === "start-failed" && concluded.move > 0;
  const isOwnDoing = outcome === "succeeded" || (outcome === "failed" && !isFailedMove);
  const earlierFailures = isService && ending.ranMs >= STEADY_RUN_MS ? 0 : record.failures;
  const failures = earlierFailures + (isOwnDoing ? 1 : 0);
  const mayHaveRun = concluded.startedAtMs !== undefined || concluded.move > 0;
  const mayRunAgain = isOwnDoing
    ? isService || failures <= spec.retries
    : spec.task.onDisconnect !== "wait" || !mayHaveRun;
  const next = isCancelled ? "cancelled" : mayRunAgain ? "pending" : "failed";
  return {
    record: revised(record, record.stays, copies.length > 0 ? record.state : next, failures),
    superseded: [],
    concluded,
  };
}
