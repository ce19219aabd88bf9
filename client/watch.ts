import { setTimeout as sleep } from "node:timers/promises";
import { ClusterError, InputError } from "../protocol/errors.ts";
import { isFinal, isReady, type State } from "../protocol/ledger/records.ts";
import { limits } from "../protocol/limits.ts";
import type { JobRef } from "../protocol/spec/job.ts";
import { groups } from "../protocol/wire/addresses.ts";
import type { JobSummary } from "../protocol/wire/messages/client.ts";
import { type Answer, type Cluster, HOLD_MS, type Question } from "./cluster.ts";
import type { JobSnapshot } from "./job-snapshot.ts";
import { ownerOf } from "./queues.ts";
import { filledIn, taskInfoOf } from "./status.ts";

const BATCH_TASKS = 5_000;

type Want = Question<"JobQuery">["want"];

/** A long poll is retried through any outage. A query for the present state times out. */
async function askAbout(
  cluster: Cluster,
  { id, queue }: JobRef,
  want: Want,
  signal?: AbortSignal,
): Promise<Answer<"JobQuery"> & JobSnapshot> {
  const waiting = want.kind === "page" ? {} : { holdMs: want.withinMs, patienceMs: Number.POSITIVE_INFINITY };
  const options = { whom: ownerOf(queue), signal, ...waiting };
  for (let firstMissMs: number | undefined; ; ) {
    const answer = await cluster.ask(groups.queue(queue), { type: "JobQuery", queue, job: id, want }, options);
    if (answer.job) return { ...answer, job: answer.job };
    // Its master may not have read the job yet.
    firstMissMs ??= performance.now();
    const missingMs = performance.now() - firstMissMs;
    if (missingMs >= cluster.patienceMs) throw new ClusterError(`job ${id} is no longer kept by its queue`);
    await sleep(Math.min(2 + missingMs, 500));
  }
}

/** The job as it is now, with the records of its tasks from index `from` up to, but without, `to`. At least one page. */
export async function* readPages(cluster: Cluster, ref: JobRef, from: number, to: number): AsyncIterable<JobSnapshot> {
  for (let offset = from; ; ) {
    const limit = Math.min(to - offset, limits.pageRows);
    const { job, wait, notes, moves, choice, recommendation, tasks, more } = await askAbout(cluster, ref, {
      kind: "page",
      offset,
      limit,
    });
    yield { job, wait, notes, moves, choice, recommendation, tasks: tasks.filter(({ index }) => index < to) };
    offset = (tasks.at(-1)?.index ?? to) + 1;
    if (!more || offset >= to) return;
  }
}

/** The same in one piece, with why the job waits, its notes and its moves, which only its first page has. */
export async function readJob(cluster: Cluster, ref: JobRef, from: number, to: number): Promise<JobSnapshot> {
  const pages: JobSnapshot[] = [];
  for await (const page of readPages(cluster, ref, from, to)) pages.push(page);
  const first = from === 0 ? pages[0] : await askAbout(cluster, ref, { kind: "page", offset: 0, limit: 0 });
  const { job, recommendation } = pages.reduce((_, later) => later);
  const { wait, notes, moves, choice } = first ?? {};
  return { job, wait, notes, moves, choice, recommendation, tasks: pages.flatMap(({ tasks }) => tasks) };
}

export interface TaskFilter {
  /** The first index to look at. */
  readonly from?: number;
  readonly limit?: number;
  readonly state?: State;
}

/** The first tasks that pass the filter, launched or not, in batches of bounded size. At least one batch. */
export async function* readTasks(
  cluster: Cluster,
  ref: JobRef,
  { from = 0, limit = Number.POSITIVE_INFINITY, state }: TaskFilter = {},
): AsyncIterable<JobSnapshot> {
  for (let start = from, found = 0; ; ) {
    const end = start + (state ? BATCH_TASKS : Math.min(BATCH_TASKS, limit - found));
    const news = await readJob(cluster, ref, start, end);
    const { job } = news;
    const tasks = filledIn(job, news.tasks, start, end)
      .filter((record) => !state || taskInfoOf(job, record).state === state)
      .slice(0, limit - found);
    yield { ...news, tasks };
    found += tasks.length;
    if (found >= Math.min(limit, state ? job.tasks[state] : limit) || end >= job.count) return;
    start = end;
  }
}

/** The job's summary, at least every `everyMs`, until it has ended. */
export async function* watchSummary(
  cluster: Cluster,
  ref: JobRef,
  everyMs: number,
  signal?: AbortSignal,
): AsyncIterable<JobSummary> {
  for (;;) {
    const { job } = await askAbout(cluster, ref, { kind: "end", withinMs: everyMs }, signal);
    yield job;
    if (isFinal(job.state)) return;
  }
}

export async function waitForEnd(cluster: Cluster, ref: JobRef, signal?: AbortSignal): Promise<JobSummary> {
  for (;;) {
    const { job } = await askAbout(cluster, ref, { kind: "end", withinMs: HOLD_MS }, signal);
    if (isFinal(job.state)) return job;
  }
}

/** Every task's record, and then each change, until the job has ended. A record may come twice. */
export async function* watchTasks(cluster: Cluster, ref: JobRef, signal?: AbortSignal): AsyncIterable<JobSnapshot> {
  for (let cursor: string | undefined; ; ) {
    const news = await askAbout(cluster, ref, { kind: "changes", cursor, withinMs: HOLD_MS }, signal);
    yield news;
    if (isFinal(news.job.state) && !news.more) return;
    cursor = news.cursor;
  }
}

/** The job's summary at each change, until all its tasks are ready at once or it has ended. */
export async function* watchUntilReady(cluster: Cluster, ref: JobRef, signal?: AbortSignal): AsyncIterable<JobSummary> {
  const ready = new Set<number>();
  for await (const { job, tasks } of watchTasks(cluster, ref, signal)) {
    for (const { index, stays } of tasks) {
      if (stays.some(isReady)) ready.add(index);
      else ready.delete(index);
    }
    yield job;
    if (ready.size === job.count && job.cancellation === undefined) return;
  }
}

export function checkTaskIndex({ id, count }: JobSummary, index: number | undefined): void {
  if (index === undefined || (Number.isInteger(index) && index >= 0 && index < count)) return;
  const range = count === 1 ? "its only task is 0" : `its tasks are 0 to ${count - 1}`;
  throw new InputError(`job ${id} has no task ${index}; ${range}`);
}
