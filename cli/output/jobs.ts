import { describeState } from "../../client/status.ts";
import { counted, formatCount, quoted } from "../../client/text.ts";
import type { State } from "../../protocol/ledger/records.ts";
import { formatDuration } from "../../protocol/units.ts";
import type { JobSummary } from "../../protocol/wire/messages/client.ts";
import type { ProgressBar } from "./progress.ts";

const STATE_ORDER: readonly State[] = ["succeeded", "failed", "cancelled", "running", "pending"];

export function titleOf({ id, name }: Pick<JobSummary, "id" | "name">): string {
  return name === undefined ? id : `${id} (${quoted(name)})`;
}

/** `3 succeeded, 2 running`. */
export function formatCounts({ tasks }: JobSummary): string {
  const present = STATE_ORDER.filter((state) => tasks[state] > 0);
  return present.map((state) => `${formatCount(tasks[state])} ${state}`).join(", ");
}

/** The times come from different machines' clocks, so they may be the wrong way round. */
export function formatSpan(fromMs: number, toMs = Date.now()): string {
  return formatDuration(Math.max(0, toMs - fromMs));
}

export function formatAge(atMs: number): string {
  return Date.now() - atMs < 1000 ? "just now" : `${formatDuration(Math.round((Date.now() - atMs) / 1000) * 1000)} ago`;
}

export function describeEnd(job: JobSummary): string {
  const verb = job.state === "cancelled" ? `was ${describeState(job)}` : job.state;
  const tasks = job.state === "succeeded" ? counted(job.count, "task") : formatCounts(job);
  return `job ${titleOf(job)} ${verb}${job.count > 1 ? `: ${tasks}` : ""}`;
}

export function showProgress(bar: ProgressBar, job: JobSummary): void {
  if (job.count === 1 || job.type === "service") return;
  const { pending, running } = job.tasks;
  bar.update(1 - (pending + running) / job.count, formatCounts(job));
}
