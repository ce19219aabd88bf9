import { constants } from "node:os";
import type { Cluster } from "../../client/cluster.ts";
import { JobHandle } from "../../client/job.ts";
import { copyOutput } from "../../client/output/job.ts";
import { decisiveStay, describeEnding } from "../../client/status.ts";
import { checkSize } from "../../client/submit.ts";
import { quoted } from "../../client/text.ts";
import { type JobNews, watchTasks } from "../../client/watch.ts";
import { describeWait } from "../../client/why.ts";
import { InputError } from "../../protocol/errors.ts";
import type { JobRef } from "../../protocol/job.ts";
import type { JobSummary } from "../../protocol/messages/client.ts";
import type { TaskRecord } from "../../protocol/records.ts";
import { exitWhenFlushed, onClosedPipe, reportFailure } from "../exit.ts";
import { describeEnd, showProgress } from "../output/jobs.ts";
import { LogPrinter } from "../output/logs.ts";
import { notice, printJson } from "../output/print.ts";
import { ProgressBar } from "../output/progress.ts";
import { type JobFlags, jobFromFlags } from "./run-flags.ts";
import { clusterOf } from "./shared.ts";
import { glanceAtNodes, type SubmitOptions, store, submitAndLeave } from "./submit.ts";

const REDRAW_MS = 100;
const NOTABLE_WAIT_MS = 1_500;
const REPORTED_FAILURES = 10;

interface RunOptions extends JobFlags, SubmitOptions {
  readonly detach?: boolean;
  readonly prefix?: boolean;
  readonly waitForNode?: boolean;
}

/** Tells the user of a long wait and of failures, and works out the exit code. */
class Commentary {
  readonly #bar: ProgressBar;
  readonly #startMs = performance.now();
  readonly #failed = new Set<number>();
  #hasExplainedWait = false;
  #failure: { index: number; code: number } | undefined;
  job: JobSummary | undefined;

  constructor(bar: ProgressBar) {
    this.#bar = bar;
  }

  /** They are told after the output, which they would otherwise come before. */
  readonly failures: string[] = [];

  readonly hear = ({ job, wait, tasks }: JobNews): void => {
    this.job = job;
    for (const task of tasks)
      if (task.state === "failed" && !this.#failed.has(task.index)) this.#noteFailure(job, task);
    if (this.#hasExplainedWait || job.state !== "pending" || performance.now() - this.#startMs < NOTABLE_WAIT_MS)
      return;
    this.#hasExplainedWait = true;
    this.#bar.clear();
    notice(`job ${job.id} is ${(wait && describeWait(job, wait)) ?? "waiting"}; see "haggle why ${job.id}"`);
  };

  #noteFailure(job: JobSummary, task: TaskRecord): void {
    this.#failed.add(task.index);
    const { ending, node = "" } = decisiveStay(task) ?? {};
    if (task.index < (this.#failure?.index ?? job.count))
      this.#failure = { index: task.index, code: ending?.exitCode || 1 };
    // A lone command's exit code speaks for itself, as it does in a shell.
    if (!ending || (job.count === 1 && ending.cause === "exited") || this.#failed.size > REPORTED_FAILURES) return;
    this.failures.push(
      `${job.count === 1 ? "the task" : `task ${task.index}`} on ${quoted(node)} ${describeEnding(ending)}`,
    );
  }

  /** That of the failed task with the lowest index. */
  get exitCode(): number {
    return this.job?.state === "succeeded" ? 0 : (this.#failure?.code ?? 1);
  }
}

/** From now on, a signal or a closed pipe cancels the job. Gives the exit code that a shell expects, once one has. */
function cancelOnInterrupt(cluster: Cluster, stored: Promise<JobRef>, bar: ProgressBar): () => number | undefined {
  let code: number | undefined;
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
    if (code !== undefined) leave();
    bar.clear();
    notice("cancelling the job; Ctrl-C again to leave without waiting");
    cancel("SIGINT");
  });
  process.on("SIGTERM", () => cancel("SIGTERM").then(leave));
  process.on("SIGHUP", () => cancel("SIGHUP").then(leave));
  onClosedPipe(() => cancel("SIGPIPE").then(leave));
  return () => code;
}

export async function run(words: readonly string[], options: RunOptions): Promise<void> {
  const source = jobFromFlags(words, options);
  if (options.detach || options.dryRun) return submitAndLeave(source, options);
  checkSize(source);
  const cluster = await clusterOf(options);
  const hopelessness = await glanceAtNodes(cluster, source);
  if (hopelessness && !options.waitForNode) {
    throw new InputError(`${hopelessness}; --dry-run shows every node, and --wait-for-node submits it all the same`);
  }

  const bar = new ProgressBar();
  const stored = store(cluster, source, options.key);
  const interruption = cancelOnInterrupt(cluster, stored, bar);
  const ref = await stored;
  const commentary = new Commentary(bar);
  const redraw = setInterval(() => commentary.job && showProgress(bar, commentary.job), REDRAW_MS);
  const { count, task } = source.value.spec;
  try {
    if (options.json || task.work.kind === "synthetic") {
      for await (const news of watchTasks(cluster, ref)) commentary.hear(news);
    } else {
      const printer = new LogPrinter({ interleaved: count > 1, prefix: options.prefix, bar });
      await copyOutput(cluster, ref, { follow: true }, printer.print, commentary.hear);
    }
  } finally {
    clearInterval(redraw);
    bar.clear();
  }

  const { job, failures } = commentary;
  for (const failure of failures) notice(failure);
  if (job && (job.state === "cancelled" || (job.state === "failed" && count > 1))) notice(describeEnd(job));
  if (options.json) printJson(await new JobHandle(cluster, ref).status());
  process.exitCode = interruption() ?? commentary.exitCode;
}
