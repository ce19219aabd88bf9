import { constants } from "node:os";
import type { Cluster } from "../../client/cluster.ts";
import { JobHandle } from "../../client/job.ts";
import type { JobSnapshot } from "../../client/job-snapshot.ts";
import { copyOutput } from "../../client/output/job.ts";
import { decisiveStay, describeEnding } from "../../client/status.ts";
import { quoted } from "../../client/text.ts";
import { readJob, readTasks, watchTasks } from "../../client/watch.ts";
import { describeWait } from "../../client/why.ts";
import { InputError } from "../../protocol/errors.ts";
import type { TaskRecord } from "../../protocol/ledger/records.ts";
import type { JobRef } from "../../protocol/spec/job.ts";
import type { JobSummary } from "../../protocol/wire/messages/client.ts";
import { exitWhenFlushed, onClosedPipe, reportFailure } from "../exit.ts";
import { describeEnd, showProgress } from "../output/jobs.ts";
import { LogPrinter } from "../output/logs.ts";
import { notice } from "../output/print.ts";
import { ProgressBar } from "../output/progress.ts";
import { printStatusJson } from "../output/status-json.ts";
import { type JobFlags, jobFromFlags } from "./run-flags.ts";
import { clusterOf } from "./shared.ts";
import { checkLocally, type SubmitOptions, store, submitAndLeave, tryListNodes } from "./submit.ts";

const REDRAW_MS = 100;
const NOTABLE_WAIT_MS = 1_500;
const REPORTED_FAILURES = 10;
/** Under npx one Ctrl-C arrives twice: from the terminal, and passed on by npm. */
const ECHO_MS = 500;

interface RunOptions extends JobFlags, SubmitOptions {
  readonly detach?: boolean;
  readonly prefix?: boolean;
  readonly waitForNode?: boolean;
}

/** Keeps the first few failures, to tell them after the output and to work out the exit code. */
class Outcome {
  /** By index. */
  #failed: TaskRecord[] = [];
  job: JobSummary | undefined;

  readonly hear = ({ job, tasks }: JobSnapshot): void => {
    this.job = job;
    const failed = [...this.#failed, ...tasks.filter(({ state }) => state === "failed")];
    const distinct = [...new Map(failed.map((task) => [task.index, task])).values()];
    this.#failed = distinct.sort((left, right) => left.index - right.index).slice(0, REPORTED_FAILURES);
  };

  report(program: string | undefined): void {
    const isArray = this.job !== undefined && this.job.count > 1;
    let needsShell = false;
    for (const task of this.#failed) {
      const { ending, node = "" } = decisiveStay(task) ?? {};
      // For a single command, pass on its exit code in silence, and name only a signal, as a shell does.
      if (!ending || (!isArray && ending.cause === "exited" && !ending.detail)) continue;
      notice(`${isArray ? `task ${task.index}` : "the task"} on ${quoted(node)} ${describeEnding(ending)}`);
      needsShell ||= ending.cause === "start-failed" && program?.includes(" ") === true;
    }
    if (needsShell) notice("the command runs with no shell; for one, write: haggle run -- sh -c '...'");
    if (this.job?.state === "cancelled" || (isArray && this.job?.state === "failed")) notice(describeEnd(this.job));
  }

  get exitCode(): number {
    const [first] = this.#failed;
    return this.job?.state === "succeeded" ? 0 : (first && decisiveStay(first)?.ending?.exitCode) || 1;
  }
}

async function explainIfWaiting(cluster: Cluster, ref: JobRef, bar: ProgressBar): Promise<void> {
  const { job, wait } = await readJob(cluster, ref, 0, 0);
  if (job.state !== "pending" || !wait || wait.kind === "placing") return;
  bar.clear();
  notice(`job ${job.id} is ${describeWait(job, wait)}; see "haggle why ${job.id}"`);
}

/** From now on, a signal or a closed pipe cancels the job. Gives the exit code that a shell expects, once one has. */
function cancelOnInterrupt(cluster: Cluster, stored: Promise<JobRef>, bar: ProgressBar): () => number | undefined {
  let code: number | undefined;
  let interruptedAtMs: number | undefined;
  let cancelled: Promise<void> | undefined;
  const cancel = (signal: NodeJS.Signals): Promise<void> => {
    code ??= 128 + constants.signals[signal];
    cancelled ??= stored
      .then((ref) => new JobHandle(cluster, ref).cancel())
      .catch((error: unknown) => exitWhenFlushed(reportFailure(error)));
    return cancelled;
  };
  const leave = (): void => process.exit(code);
  process.on("SIGINT", () => {
    bar.clear();
    if (interruptedAtMs === undefined) notice("cancelling the job; Ctrl-C again to leave without waiting");
    interruptedAtMs ??= performance.now();
    const written = cancel("SIGINT");
    if (performance.now() - interruptedAtMs < ECHO_MS) return;
    written.then(leave);
    setTimeout(() => {
      notice('the cluster has not taken the request, so the job may run on; see "haggle jobs"');
      leave();
    }, ECHO_MS);
  });
  process.on("SIGTERM", () => cancel("SIGTERM").then(leave));
  process.on("SIGHUP", () => cancel("SIGHUP").then(leave));
  onClosedPipe(() => cancel("SIGPIPE").then(leave));
  return () => code;
}

export async function run(words: readonly string[], options: RunOptions): Promise<void> {
  const source = jobFromFlags(words, options);
  if (options.detach || options.dryRun) return submitAndLeave(source, options);
  checkLocally(source, options);
  const cluster = await clusterOf(options);
  const unschedulable = await tryListNodes(cluster, source);
  if (unschedulable && !options.waitForNode) {
    throw new InputError(`${unschedulable}; --dry-run shows every node, and --wait-for-node submits it all the same`);
  }

  const bar = new ProgressBar();
  const stored = store(cluster, source, options.key);
  const interruption = cancelOnInterrupt(cluster, stored, bar);
  const ref = await stored;
  const outcome = new Outcome();
  // If this fails, so does the watch below, which reports it.
  const explanation = setTimeout(() => explainIfWaiting(cluster, ref, bar).catch(() => {}), NOTABLE_WAIT_MS);
  const redraw = setInterval(() => outcome.job && showProgress(bar, outcome.job), REDRAW_MS);
  const { count, task } = source.value.spec;
  try {
    if (options.json || task.work.kind === "synthetic") {
      for await (const news of watchTasks(cluster, ref)) outcome.hear(news);
    } else {
      const printer = new LogPrinter({ interleaved: count > 1, prefix: options.prefix, bar });
      await copyOutput(cluster, ref, { follow: true }, printer.print, outcome.hear);
    }
  } finally {
    clearTimeout(explanation);
    clearInterval(redraw);
    bar.clear();
  }

  outcome.report(words[0]);
  if (options.json) await printStatusJson(readTasks(cluster, ref));
  process.exitCode = interruption() ?? outcome.exitCode;
}
