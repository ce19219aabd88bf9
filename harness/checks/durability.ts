import { isFinal } from "../../protocol/ledger/records.ts";
import type { Facts } from "../facts/facts.ts";
import { describeTask, nameOf, stateOf } from "../facts/types.ts";
import type { ReportViolation } from "./violations.ts";

/** Promise 1: an acknowledged job is never lost, and a final state never changes. */
export function checkDurability(facts: Facts, report: ReportViolation): void {
  facts.on("recordingTask", (task, record) => {
    const before = task.record?.state;
    if (before !== undefined && isFinal(before) && record.state !== before) {
      report(1, record, `${describeTask(task)} was recorded as ${before}, and then as ${record.state}`);
    } else if (task.job.end && stateOf(task) === "cancelled" && stateOf({ ...task, record }) !== "cancelled") {
      report(1, record, `${describeTask(task)} was cancelled with its job, and then recorded as ${record.state}`);
    }
  });

  facts.on("recordingJob", (job, { end, cancellation }) => {
    const fail = (problem: string): void => report(1, { job: job.id }, `job ${nameOf(job)} ${problem}`);
    if (job.end && end?.state !== job.end)
      fail(`was recorded as ${job.end}, and then as ${end?.state ?? "unfinished"}`);
    if (job.isCancelled && cancellation === undefined) fail("was cancelled, and then no longer");
    if (cancellation !== undefined && !job.isCancelled && !facts.mayBeCancelled(job)) fail("was cancelled unasked");
    if (end?.state === "succeeded" && !job.end) {
      const index = job.tasks.findIndex((task) => task?.record?.state !== "succeeded");
      if (index >= 0) fail(`was recorded as succeeded, though its task ${index} was not`);
    }
  });

  facts.on("erased", ({ record, revision }, eraser) => {
    if (record.kind === "job") {
      const job = facts.jobs.get(record.job.id);
      if (job && !job.end) report(1, { agent: eraser }, `${eraser} erased job ${nameOf(job)}, which has not ended`);
    }
    for (const id of record.kind === "journal" ? record.tasks : []) {
      const task = facts.taskOf(id);
      if (task?.revision !== revision || task.job.end) continue;
      report(1, id, `${eraser} erased the only current record of ${describeTask(task)}`);
    }
  });

  facts.on("invented", (task, agent) => {
    report(1, task, `${agent} acted on task ${task.index} of job ${task.job}, which nobody submitted`);
  });
}
