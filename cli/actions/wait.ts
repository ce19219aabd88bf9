import type { Cluster } from "../../client/cluster.ts";
import { JobHandle } from "../../client/job.ts";
import { findJob } from "../../client/lookup.ts";
import { jobInfoOf } from "../../client/status.ts";
import { printable } from "../../client/text.ts";
import { UnaccountedJobError } from "../../client/unaccounted.ts";
import { waitForEnd, watchSummary, watchUntilReady } from "../../client/watch.ts";
import { ClusterError, InputError } from "../../protocol/errors.ts";
import { isFinal } from "../../protocol/ledger/records.ts";
import { formatDuration, MAX_TIMER_MS, parseDurationMs } from "../../protocol/units.ts";
import type { JobSummary } from "../../protocol/wire/messages/client.ts";
import { parseFlag } from "../flags.ts";
import type { ClusterOptions, JsonOption } from "../options.ts";
import { describeEnd, formatCounts, showProgress, titleOf } from "../output/jobs.ts";
import { notice, print, printJson } from "../output/print.ts";
import { ProgressBar } from "../output/progress.ts";
import { clusterOf } from "./shared.ts";

const PROGRESS_EVERY_MS = 500;
const NOTABLE_STOP_MS = 2_000;

function report(job: JobSummary, text: string, { json }: JsonOption): void {
  if (json) printJson(jobInfoOf(job));
  else print(printable(text));
}

async function awaitGoal(
  cluster: Cluster,
  found: JobSummary,
  goal: "ended" | "become ready",
  timeoutMs = Number.POSITIVE_INFINITY,
): Promise<JobSummary> {
  const signal = timeoutMs <= MAX_TIMER_MS ? AbortSignal.timeout(Math.ceil(timeoutMs)) : undefined;
  const bar = new ProgressBar();
  let job = found;
  try {
    const news =
      goal === "ended"
        ? watchSummary(cluster, found, PROGRESS_EVERY_MS, signal)
        : watchUntilReady(cluster, found, signal);
    for await (job of news) showProgress(bar, job);
    return job;
  } catch (error) {
    if (!signal?.aborted) throw error;
    throw new ClusterError(
      `job ${titleOf(job)} has not ${goal} after ${formatDuration(timeoutMs)}: ${formatCounts(job)}`,
    );
  } finally {
    bar.clear();
  }
}

export async function wait(
  text: string,
  options: ClusterOptions & JsonOption & { timeout?: string; ready?: boolean },
): Promise<void> {
  const timeoutMs = parseFlag("--timeout", options.timeout, parseDurationMs);
  const cluster = await clusterOf(options);
  const found = await findJob(cluster, text);
  if (options.ready && found.type !== "service")
    throw new InputError(`--ready: job ${titleOf(found)} is not a service`);
  const goal = options.ready ? "become ready" : "ended";
  const job = isFinal(found.state) ? found : await awaitGoal(cluster, found, goal, timeoutMs);
  if (!isFinal(job.state)) return report(job, `job ${titleOf(job)} is ready`, options);
  report(job, describeEnd(job), options);
  if (job.state !== "succeeded") process.exitCode = 1;
}

export async function cancel(text: string, options: ClusterOptions & JsonOption & { detach?: boolean }): Promise<void> {
  const cluster = await clusterOf(options);
  const found = await findJob(cluster, text).catch((error: unknown) => {
    if (error instanceof UnaccountedJobError) return error;
    throw error;
  });
  if (found instanceof UnaccountedJobError) {
    const { id, queue } = found.job;
    await new JobHandle(cluster, found.job).cancel();
    return options.json ? printJson({ job: id, queue }) : print(`job ${id} is given up, and its tasks will be stopped`);
  }
  if (isFinal(found.state)) return report(found, `job ${titleOf(found)} had already ended: ${found.state}`, options);
  await new JobHandle(cluster, found).cancel();
  if (options.detach) return report(found, `job ${titleOf(found)} will be cancelled`, options);
  setTimeout(notice, NOTABLE_STOP_MS, "waiting for its tasks to stop; the job stays cancelled if you press Ctrl-C");
  const job = await waitForEnd(cluster, found);
  report(job, describeEnd(job), options);
}
