import { limits } from "../../../../protocol/limits.ts";
import type { Note } from "../../types.ts";
import { isTruncated, type SacctRow, truncation } from "./columns.ts";

// Which records are jobs. Steps and repeats would count the same time twice.

const STEP = "the record is a step, whose time is part of its job's";
const REPEAT = "the record repeats an earlier one of its job, or is a step of it";
const STEP_NAME = /^(batch|extern|interactive)$/;
const FLOAT_ID = /^\d+[.,]\d{1,2}$/;
const MAX_REMEMBERED_JOBS = 1_000_000;
const MAX_REMEMBERED_RUNS = 100;

function keyOf(row: SacctRow, name: string): string {
  return JSON.stringify([row.text("Cluster"), name]);
}

/** Undefined in a log without ids. */
function writtenIdOf(row: SacctRow): string | undefined {
  const columns = (["JobID", "JobIDRaw"] as const).filter((column) => row.has(column));
  const column = columns.find((each) => !isTruncated(row, each)) ?? columns[0];
  return column && row.name(column);
}

/** pandas reads a column of `101` and `101.0`, a job and its first step, as numbers, and writes both as `101.0`. */
export async function hasFloatIds(rows: AsyncIterable<SacctRow>): Promise<boolean> {
  for await (const row of rows) if (!FLOAT_ID.test(writtenIdOf(row) ?? "")) return false;
  return true;
}

/** By the columns that sacct leaves empty for a step. Undefined if the log has nothing to tell by. */
function looksLikeStep(row: SacctRow): boolean | undefined {
  const columns = (["Partition", "Timelimit", "TimelimitRaw"] as const).filter((column) => row.has(column));
  if (columns.length > 0) return columns.every((column) => row.text(column) === "");
  return STEP_NAME.test(row.text("JobName")) || undefined;
}

export interface SacctRun {
  readonly atMs: number;
  readonly startMs: number | undefined;
  readonly durationMs: number;
}

/** A requeued job runs again after it has ended. */
function overlap(earlier: SacctRun, later: SacctRun): boolean {
  if (earlier.startMs === undefined || later.startMs === undefined) return earlier.atMs === later.atMs;
  const gapMs = later.startMs - earlier.startMs;
  return gapMs === 0 || (gapMs < earlier.durationMs && -gapMs < later.durationMs);
}

export class JobIdentities {
  private recent = new Map<string, SacctRun[]>();
  private older = new Map<string, SacctRun[]>();

  constructor(private readonly note: Note) {}

  /** The job's name, or why the record is no job. */
  nameOf(row: SacctRow, areFloats: boolean): { name: string } | { reason: string } {
    const written = writtenIdOf(row);
    const name = areFloats ? written?.replace(/[.,]0+$/, "") : written;
    if (name !== undefined && (name.includes(".") || FLOAT_ID.test(name))) return { reason: STEP };
    if (name !== undefined && !name.endsWith("+")) {
      const isStep = areFloats && (looksLikeStep(row) ?? this.runsOf(row, name).length > 0);
      return isStep ? { reason: STEP } : { name };
    }
    const isStep = looksLikeStep(row);
    if (isStep) return { reason: STEP };
    if (isStep === undefined) {
      if (name !== undefined) throw truncation(row, row.has("JobID") ? "JobID" : "JobIDRaw");
      this.note("with no JobID, steps count as jobs, unless sacct was run with --allocations", row.place);
    }
    return { name: `${name ?? "line-"}${row.line}`.slice(-limits.nameLength) };
  }

  /** Remembers the run, unless its time has been counted: then gives the reason to skip it. */
  admit(row: SacctRow, name: string, run: SacctRun): string | undefined {
    if (writtenIdOf(row)?.endsWith("+") !== false) return undefined;
    const runs = this.runsOf(row, name);
    if (runs.length > 0) {
      // A spreadsheet writes the step 101.0 as 101.
      if (looksLikeStep(row) || runs.some((earlier) => overlap(earlier, run))) return REPEAT;
      this.note("a job id comes again, as after a requeue; each of its runs is played", row.place);
    }
    if (this.recent.size >= MAX_REMEMBERED_JOBS) [this.older, this.recent] = [this.recent, new Map()];
    this.recent.set(keyOf(row, name), [...runs.slice(1 - MAX_REMEMBERED_RUNS), run]);
    return undefined;
  }

  private runsOf(row: SacctRow, name: string): readonly SacctRun[] {
    const key = keyOf(row, name);
    return this.recent.get(key) ?? this.older.get(key) ?? [];
  }
}
