import { findJob } from "../../client/lookup.ts";
import { copyOutput } from "../../client/output/job.ts";
import type { LogEvent } from "../../client/output/stay.ts";
import { checkTaskIndex } from "../../client/watch.ts";
import { isFinal } from "../../protocol/ledger/records.ts";
import type { ClusterOptions } from "../options.ts";
import { LogPrinter } from "../output/logs.ts";
import { notice } from "../output/print.ts";
import { clusterOf, taskFlag } from "./shared.ts";

interface LogsOptions extends ClusterOptions {
  readonly task?: string;
  readonly follow?: boolean;
  readonly prefix?: boolean;
}

export async function logs(text: string, options: LogsOptions): Promise<void> {
  const task = taskFlag(options.task);
  const cluster = await clusterOf(options);
  const job = await findJob(cluster, text);
  checkTaskIndex(job, task);
  const follow = options.follow === true && !isFinal(job.state);
  const interleaved = follow && task === undefined && job.count > 1;
  const printer = new LogPrinter({ interleaved, prefix: options.prefix });
  const seen = new Set<LogEvent["kind"]>();
  await copyOutput(cluster, job, { task, follow }, (event) => {
    seen.add(event.kind);
    return printer.print(event);
  });
  if (seen.has("missing") && !seen.has("data")) process.exitCode = 1;
  if (seen.size > 0) return;
  const subject = task === undefined ? `job ${job.id}` : `task ${task}`;
  notice(follow || isFinal(job.state) ? `${subject} never started` : `${subject} has not started yet; -f waits for it`);
}
