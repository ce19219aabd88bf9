import { type Outcome, outcomeOf } from "../../protocol/stay.ts";
import { nameOf, type StayFacts } from "../facts/types.ts";
import { rounded } from "./numbers.ts";

/** One stay of a task on a node. Times are in seconds. */
export interface Attempt {
  readonly job: string;
  readonly task: number;
  readonly attempt: number;
  readonly node: string;
  readonly submitted: number;
  readonly started: number;
  readonly ended: number | undefined;
  readonly outcome: Outcome | "running";
}

const COLUMNS = ["job", "task", "attempt", "node", "submitted", "started", "ended", "outcome"] as const;

function secondsOf(ms: number): number {
  return rounded(ms / 1000, 6);
}

export function* attemptsOf(stays: readonly StayFacts[]): Iterable<Attempt> {
  for (const { task, id, host, startedAtMs, haltedAtMs, ending } of stays) {
    yield {
      job: nameOf(task.job),
      task: task.job.taskNumbers?.[task.index] ?? task.index,
      attempt: id.attempt,
      node: host.name,
      submitted: secondsOf(task.job.submittedAtMs),
      started: secondsOf(startedAtMs),
      ended: ending && haltedAtMs !== undefined ? secondsOf(haltedAtMs) : undefined,
      outcome: ending ? outcomeOf(ending) : "running",
    };
  }
}

/** A spreadsheet would run text that starts like a formula, so that gets an apostrophe in front. */
function cellOf(value: string | number | undefined): string {
  if (typeof value !== "string") return value === undefined ? "" : String(value);
  const text = /^(\s*[=+\-@＝＋－＠]|[\t\r\n])/.test(value) ? `'${value}` : value;
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** The attempts file, line by line. */
export function* csvOf(attempts: Iterable<Attempt>): Iterable<string> {
  yield `${COLUMNS.join(",")}\n`;
  for (const attempt of attempts) yield `${COLUMNS.map((column) => cellOf(attempt[column])).join(",")}\n`;
}
