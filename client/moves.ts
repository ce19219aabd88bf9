import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { ClusterError } from "../protocol/errors.ts";
import { dominantShare } from "../protocol/resources.ts";
import { ALREADY_THERE, type TaskId } from "../protocol/stay.ts";
import type { JobSummary, Move, MoveUnderWay } from "../protocol/wire/messages/client.ts";
import { type Cluster, type Question, SilenceError } from "./cluster.ts";
import { findNode, listNodes } from "./nodes.ts";
import { decisiveStay, filledIn, taskInfoOf } from "./status.ts";
import { quoted } from "./text.ts";
import { checkTaskIndex, readJob, watchTasks } from "./watch.ts";

const MAX_POLL_MS = 250;
/** How long to wait for the ledger to show a move that the nodes have finished. */
const RECORDING_TIMEOUT_MS = 3_000;
const MAX_CHASES = 3;

type Command = Question<"MigrateCommand" | "DrainCommand" | "RebalanceCommand">;
export type ProgressListener = (move: MoveUnderWay) => void;

/** Has a node carry out a command, and gives its moves once they are done. */
async function command(
  cluster: Cluster,
  node: string,
  message: Command,
  onProgress?: ProgressListener,
): Promise<readonly Move[]> {
  const options = { whom: `node ${quoted(node)}`, id: randomUUID() };
  for (let pollMs = 10; ; pollMs = Math.min(2 * pollMs, MAX_POLL_MS)) {
    const { done, moves, underWay } = await cluster.ask(node, message, options);
    if (done) return moves;
    if (underWay) onProgress?.(underWay);
    await sleep(pollMs);
  }
}

export async function drainNode(
  cluster: Cluster,
  node: string,
  undo: boolean,
  onProgress?: ProgressListener,
): Promise<readonly Move[]> {
  findNode(await listNodes(cluster), node);
  return command(cluster, node, { type: "DrainCommand", undo }, onProgress);
}

export interface Rebalancing {
  readonly moves: readonly Move[];
  /** Nodes and cells that did not answer. */
  readonly problems: readonly string[];
}

/** Nodes go one at a time, the fullest first, so that each sees the room that the last one has taken. */
export async function rebalanceNodes(
  cluster: Cluster,
  dryRun: boolean,
  onProgress?: ProgressListener,
): Promise<Rebalancing> {
  const { nodes, silentCells } = await listNodes(cluster);
  const problems = silentCells.map((cell) => `the master of cell ${quoted(cell)} does not answer`);
  const moves: Move[] = [];
  const load = (node: (typeof nodes)[number]): number => dominantShare(node.used, node.capacity);
  const busy = nodes.filter(({ tasks, state }) => tasks > 0 && state !== "silent");
  for (const { name } of busy.sort((left, right) => load(right) - load(left))) {
    try {
      moves.push(...(await command(cluster, name, { type: "RebalanceCommand", dryRun }, onProgress)));
    } catch (error) {
      if (!(error instanceof SilenceError)) throw error;
      problems.push(error.message);
    }
  }
  return { moves, problems };
}

/** Makes sure that `status` after `migrate` shows the new places. */
async function awaitRecords(cluster: Cluster, job: JobSummary, moves: readonly Move[]): Promise<void> {
  const awaited = new Map(moves.filter(({ to }) => to !== undefined).map(({ task, to }) => [task.index, to]));
  if (awaited.size === 0) return;
  const signal = AbortSignal.timeout(RECORDING_TIMEOUT_MS);
  try {
    for await (const { tasks } of watchTasks(cluster, job, signal)) {
      for (const record of tasks) {
        if (decisiveStay(record)?.node === awaited.get(record.index)) awaited.delete(record.index);
      }
      if (awaited.size === 0) return;
    }
  } catch (error) {
    if (!signal.aborted) throw error;
  }
}

/** If another request moves the task first, its node says where to, and the task is followed there. */
async function migrateTask(
  cluster: Cluster,
  task: TaskId,
  node: string,
  to: string | undefined,
  onProgress?: ProgressListener,
): Promise<Move[]> {
  for (let chases = 0, asked = node; ; chases++) {
    const [move] = await command(cluster, asked, { type: "MigrateCommand", task, to }, onProgress);
    if (!move || move.problem === ALREADY_THERE) return [];
    if (move.from === asked || chases === MAX_CHASES) return [move];
    asked = move.from;
  }
}

/** Moves one task, or each running task of the job in turn. */
export async function migrateJob(
  cluster: Cluster,
  ref: JobSummary,
  index: number | undefined,
  to: string | undefined,
  onProgress?: ProgressListener,
): Promise<readonly Move[]> {
  checkTaskIndex(ref, index);
  if (to !== undefined) findNode(await listNodes(cluster), to);
  const [from, until] = index === undefined ? [0, ref.count] : [index, index + 1];
  const { job, tasks: records } = await readJob(cluster, ref, from, until);
  const tasks = filledIn(job, records, from, until).map((record) => taskInfoOf(job, record));
  const running = tasks.flatMap(({ index, state, node }) => (state === "running" && node ? [{ index, node }] : []));
  if (running.length === 0) {
    const subject = index === undefined ? `job ${job.id} has no running task` : `task ${index} is not running`;
    throw new ClusterError(
      `${subject} (it is ${index === undefined ? job.state : tasks[0]?.state}), so nothing can move`,
    );
  }
  const moves: Move[] = [];
  // A task that the ledger has on `to` may be on its way out, which only its node knows.
  for (const { index, node } of running) {
    moves.push(...(await migrateTask(cluster, { job: job.id, index }, node, to, onProgress)));
  }
  await awaitRecords(cluster, job, moves);
  return moves;
}
