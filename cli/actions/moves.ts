import { findJob } from "../../client/lookup.ts";
import { drainNode, migrateJob, type ProgressListener, rebalanceNodes } from "../../client/moves.ts";
import { counted, printable, quoted } from "../../client/text.ts";
import type { Move } from "../../protocol/wire/messages/client.ts";
import type { ClusterOptions, JsonOption } from "../options.ts";
import { formatMoves, moveAsJson, progressOn } from "../output/moves.ts";
import { notice, print, printJson } from "../output/print.ts";
import { ProgressBar } from "../output/progress.ts";
import { clusterOf, taskFlag } from "./shared.ts";

type Options = ClusterOptions & JsonOption;

function report(moves: readonly Move[], conclusion: string, { json }: JsonOption): void {
  if (json) printJson({ moves: moves.map(moveAsJson) });
  else print([...formatMoves(moves), printable(conclusion)].join("\n\n"));
}

function withProgress<T>(
  work: (onProgress: ProgressListener) => Promise<T>,
  options?: { namesJob: boolean },
): Promise<T> {
  const bar = new ProgressBar();
  return work(progressOn(bar, options)).finally(() => bar.clear());
}

function countStuck(moves: readonly Move[]): number {
  return moves.filter(({ to }) => to === undefined).length;
}

function tally(moves: readonly Move[], verb = "moved"): string {
  const stuck = countStuck(moves);
  return `${counted(moves.length - stuck, "task")} ${verb}${stuck > 0 ? `, and ${stuck} could not` : ""}`;
}

export async function drain(node: string, options: Options & { undo?: boolean }): Promise<void> {
  const cluster = await clusterOf(options);
  const moves = await withProgress((onProgress) => drainNode(cluster, node, options.undo === true, onProgress));
  const outcome = options.undo ? "takes work again" : `takes no more work: ${tally(moves)}`;
  report(moves, `Node ${quoted(node)} ${outcome}.`, options);
  if (countStuck(moves) > 0) process.exitCode = 1;
}

export async function migrate(text: string, options: Options & { task?: string; to?: string }): Promise<void> {
  const task = taskFlag(options.task);
  const cluster = await clusterOf(options);
  const job = await findJob(cluster, text);
  const moves = await withProgress((onProgress) => migrateJob(cluster, job, task, options.to, onProgress), {
    namesJob: false,
  });
  report(moves, moves.length > 0 ? `${tally(moves)}.` : "Nothing needs to move: it already runs there.", options);
  if (countStuck(moves) > 0) process.exitCode = 1;
}

export async function rebalance(options: Options & { dryRun?: boolean }): Promise<void> {
  const cluster = await clusterOf(options);
  const { moves, problems } = await withProgress((onProgress) =>
    rebalanceNodes(cluster, options.dryRun === true, onProgress),
  );
  const conclusion = `${tally(moves, options.dryRun ? "would move" : "moved")}.`;
  report(moves, moves.length > 0 ? conclusion : "No move would bring a clear gain.", options);
  for (const problem of problems) notice(problem);
  if (problems.length > 0) process.exitCode = 1;
}
