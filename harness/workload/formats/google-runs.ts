import type { TableRow } from "../row.ts";
import type { TableFormat } from "../table/format.ts";
import { readTable } from "../table/read.ts";
import type { Skip } from "../types.ts";

// biome-ignore format: one line for each group of columns
const COLUMNS = [
  "time", "missing info", "job ID", "task index", "machine ID", "event type", "user", "scheduling class", "priority",
  "CPU request", "memory request", "disk space request", "different machines restriction",
] as const;
type Column = (typeof COLUMNS)[number];

const TASK_EVENTS: TableFormat<Column> = {
  title: "a task_events table",
  delimiter: ",",
  columns: COLUMNS,
  required: [["time"], ["job ID"], ["task index"], ["event type"], ["priority"], ["CPU request"], ["memory request"]],
  headerless: COLUMNS,
};

const [SUBMIT, SCHEDULE, LAST_ENDING, LAST_EVENT] = [0, 1, 6, 8];
/** The trace writes 2^63 - 1 for anything after it ended. */
const AFTER_THE_TRACE_US = 9e18;

/** One stay of a task on a machine. Requests are fractions of the largest machine. */
export interface GoogleRun {
  readonly job: number;
  readonly task: number;
  readonly submittedMs: number;
  readonly durationMs: number;
  readonly priority: number;
  readonly cpu: number;
  readonly memory: number;
}

/** A task that has been submitted or scheduled, and has not ended. */
interface OpenTask {
  readonly job: number;
  readonly task: number;
  readonly submittedMs: number;
  readonly place: string;
  scheduledMs?: number;
  priority: number;
  cpu?: number | undefined;
  memory?: number | undefined;
}

function timeMsOf(row: TableRow<Column>): number {
  if (Number(row.text("time")) > AFTER_THE_TRACE_US) return Number.POSITIVE_INFINITY;
  return row.amount("time") / 1000;
}

/** Pairs each scheduling of a task with its next ending. With `keepUnfinished`, the log's end is one too. */
export async function readRuns(files: readonly string[], keepUnfinished: boolean, skip: Skip): Promise<GoogleRun[]> {
  const runs: GoogleRun[] = [];
  const open = new Map<string, OpenTask>();
  const close = (
    { job, task, submittedMs, scheduledMs, priority, cpu, memory, place }: OpenTask,
    endMs: number,
  ): void => {
    if (scheduledMs === undefined) skip("the task was never scheduled", place);
    else if (cpu === undefined || memory === undefined) skip("the task's request is not recorded", place);
    else if (endMs < scheduledMs) skip("the run ends before it starts", place);
    else runs.push({ job, task, submittedMs, durationMs: endMs - scheduledMs, priority, cpu, memory });
  };
  let lastMs = 0;
  for await (const row of readTable(files, TASK_EVENTS)) {
    const timeMs = timeMsOf(row);
    const [job, task, event] = [row.count("job ID"), row.count("task index"), row.count("event type", LAST_EVENT)];
    const priority = row.count("priority");
    const [cpu, memory] = [row.optionalAmount("CPU request"), row.optionalAmount("memory request")];
    if (timeMs === Number.POSITIVE_INFINITY) continue;
    lastMs = Math.max(lastMs, timeMs);
    const key = `${job}/${task}`;
    let current = open.get(key);
    if (event === SUBMIT || event === SCHEDULE) {
      if (current?.scheduledMs !== undefined) {
        skip("the run's end is missing from the log", current.place);
        current = undefined;
      }
      current ??= { job, task, priority, submittedMs: timeMs, place: row.place };
      open.set(key, current);
    }
    if (current) {
      // A run keeps the request that it was scheduled with. Later rows only fill gaps.
      const hasStarted = current.scheduledMs !== undefined;
      current.cpu = hasStarted ? (current.cpu ?? cpu) : (cpu ?? current.cpu);
      current.memory = hasStarted ? (current.memory ?? memory) : (memory ?? current.memory);
      if (event === SCHEDULE) Object.assign(current, { scheduledMs: timeMs, priority });
    }
    if (event <= SCHEDULE || event > LAST_ENDING) continue;
    open.delete(key);
    if (current?.scheduledMs !== undefined) close(current, timeMs);
    else skip("the task ended with no start in the log", row.place);
  }
  for (const current of open.values()) {
    if (keepUnfinished || current.scheduledMs === undefined) close(current, lastMs);
    else skip("the run had not ended when the log did (keepUnfinished: true keeps these)", current.place);
  }
  return runs;
}
