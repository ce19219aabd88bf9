import { listJobs } from "../../client/lookup.ts";
import { jobInfoOf, successorOf } from "../../client/status.ts";
import { formatCount } from "../../client/text.ts";
import type { JobSummary } from "../../protocol/wire/messages/client.ts";
import type { ClusterOptions, JsonOption } from "../options.ts";
import { formatAge, formatCounts, formatSpan } from "../output/jobs.ts";
import { notice, print, printJson } from "../output/print.ts";
import { formatTable, shortened, type TableCell } from "../output/table.ts";
import { clusterOf, limitFlag, stateFlag } from "./shared.ts";

const WORK_COLUMNS = 40;

interface JobsOptions extends ClusterOptions, JsonOption {
  readonly queue?: string;
  readonly state?: string;
  readonly limit?: string;
}

function rowOf(job: JobSummary): TableCell[] {
  const successor = job.state === "cancelled" && successorOf(job);
  return [
    job.id,
    job.name,
    job.queue,
    successor ? `replaced by ${successor}` : job.state,
    formatCounts(job),
    formatAge(job.submittedAtMs),
    job.endedAtMs === undefined ? undefined : formatSpan(job.submittedAtMs, job.endedAtMs),
    shortened(job.work, WORK_COLUMNS),
  ];
}

export async function jobs(options: JobsOptions): Promise<void> {
  const state = stateFlag(options.state);
  const limit = limitFlag(options);
  const filter = { queue: options.queue, limit: state ? Number.POSITIVE_INFINITY : limit };
  const list = await listJobs(await clusterOf(options), filter);
  const matching = list.jobs.filter((job) => state === undefined || job.state === state);
  const shown = matching.slice(0, limit);
  if (options.json) return printJson(shown.map(jobInfoOf));
  print(formatTable(["JOB", "NAME", "QUEUE", "STATE", "TASKS", "SUBMITTED", "TOOK", "RUNS"], shown.map(rowOf)));
  const total = state ? matching.length : list.total;
  if (total > shown.length) notice(`the newest ${shown.length} of ${formatCount(total)} are shown; --limit shows more`);
}
