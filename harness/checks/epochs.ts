import { isFinal, type TaskRecord } from "../../protocol/ledger/records.ts";
import { compareEpochs, outcomeOf } from "../../protocol/stay.ts";
import type { Facts } from "../facts/facts.ts";
import { describeTask, type StayFacts, type TaskFacts } from "../facts/types.ts";
import type { ReportViolation } from "./violations.ts";

export function describeStay({ id, host }: StayFacts): string {
  return `attempt ${id.attempt}${id.move > 0 ? `, move ${id.move}` : ""} on ${host.name}`;
}

function problemWithStart(stay: StayFacts): string | undefined {
  const { task, id, spec } = stay;
  if (id.attempt > (task.record?.attempts ?? 0)) return "which the ledger does not hold";
  let follows = id.move === 0;
  for (const other of task.stays) {
    if (other === stay) continue;
    if (compareEpochs(other.id, id) === 0) return `an epoch that had already started on ${other.host.name}`;
    if (other.haltedAtMs === undefined && spec.onDisconnect !== "replace") {
      return `while ${describeStay(other)} still runs, despite onDisconnect: ${spec.onDisconnect}`;
    }
    const mayRepeat = spec.onDisconnect !== "wait" || spec.type === "service" || task.job.spec.retries > 0;
    if (!mayRepeat && other.id.attempt !== id.attempt && other.ending && outcomeOf(other.ending) !== "preempted") {
      return `after ${describeStay(other)}, despite onDisconnect: wait`;
    }
    follows ||= other.id.attempt === id.attempt && other.id.move < id.move && other.haltedAtMs !== undefined;
  }
  return follows ? undefined : "though no earlier stay of that attempt was halted for it";
}

function problemWithResult(task: TaskFacts, record: TaskRecord): string | undefined {
  const { retries, copyStragglersAfterMs, task: spec } = task.job.spec;
  if (record.state === "failed") {
    // A task that may not run twice has failed once its only run is lost.
    if (task.failures > retries || spec.onDisconnect === "wait") return undefined;
    return `though it failed ${task.failures} times and has ${retries} retries`;
  }
  const successes = task.stays.filter(({ ending }) => ending && outcomeOf(ending) === "succeeded");
  const result = successes.findLast(({ id }) =>
    record.stays.some((stay) => compareEpochs(stay, id) === 0 && stay.ending && outcomeOf(stay.ending) === "succeeded"),
  );
  if (!result) return "though no stay that the record names has succeeded";
  if (copyStragglersAfterMs !== undefined) return undefined;
  // A master cannot know of a move that no report has shown it yet.
  const newer = task.stays.find(
    ({ id }) =>
      id.attempt > result.id.attempt ||
      (compareEpochs(id, result.id) > 0 && record.stays.some((stay) => compareEpochs(stay, id) === 0)),
  );
  return newer && `by ${describeStay(result)}, though ${describeStay(newer)} is newer`;
}

/** Promise 2: each stay has an epoch of its own, only the newest gives the result, and copies overlap only if allowed. */
export function checkEpochs(facts: Facts, report: ReportViolation): void {
  facts.on("started", (stay) => {
    const problem = problemWithStart(stay);
    if (problem) report(2, stay.id, `${describeTask(stay.task)} started as ${describeStay(stay)}, ${problem}`);
  });

  facts.on("recordingTask", (task, record) => {
    if (!isFinal(record.state) || record.state === "cancelled" || record.state === task.record?.state) return;
    const problem = problemWithResult(task, record);
    if (problem) report(2, record, `${describeTask(task)} was recorded as ${record.state} ${problem}`);
  });
}
