import { counted, formatCount, quoted } from "../../client/text.ts";
import { formatConstraint } from "../../protocol/constraints.ts";
import type { Needs } from "../../protocol/job.ts";
import type { JobSummary } from "../../protocol/messages/client.ts";
import type { State } from "../../protocol/records.ts";
import { formatResources } from "../../protocol/resources.ts";
import { formatDuration } from "../../protocol/units.ts";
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

export function formatNeeds({ resources, constraints }: Needs): string {
  const where = constraints.length > 0 ? `, where ${constraints.map(formatConstraint).join(" and ")}` : "";
  return formatResources(resources) + where;
}

/** The times come from different machines' clocks, so they may be the wrong way round. */
export function formatSpan(fromMs: number, toMs = Date.now()): string {
  return formatDuration(Math.max(0, toMs - fromMs));
}

export function formatAge(atMs: number): string {
  return Date.now() - atMs < 1000 ? "just now" : `${formatDuration(Math.round((Date.now() - atMs) / 1000) * 1000)} ago`;
}

/** `running`, or `cancelled by a user`. */
export function describeState({ state, cancellation }: JobSummary): string {
  if (cancellation === undefined || state === "succeeded") return state;
  const cancelled = cancellation.startsWith("cancelled") ? cancellation : `cancelled, as ${cancellation}`;
  return state === "cancelled" ? cancelled : `${state}, and ${cancelled}`;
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
