import { setTimeout as sleep } from "node:timers/promises";
import { InputError } from "../protocol/errors.ts";
import { limits } from "../protocol/limits.ts";
import { groups } from "../protocol/wire/addresses.ts";
import type { JobSummary } from "../protocol/wire/messages/client.ts";
import { type Cluster, StoppedError } from "./cluster.ts";
import { ownerOf, queueNames } from "./queues.ts";
import { isLiveService, noSuchQueue, pickJob } from "./resolve.ts";
import { type UnaccountedJob, UnaccountedJobError, unaccountedJobsOf } from "./unaccounted.ts";

/** A job is acknowledged a moment before its master has read it, so a search that finds nothing is repeated. */
const SEARCH_DELAYS_MS = [0, 30, 300];

export interface JobFilter {
  readonly queue?: string;
  /** A name, an id, or the start of an id. */
  readonly match?: string;
  readonly limit: number;
}

export interface JobList {
  /** Newest first. */
  readonly jobs: readonly JobSummary[];
  /** How many there are without the limit. */
  readonly total: number;
  readonly unaccounted: readonly UnaccountedJob[];
}

async function jobsOfQueue(cluster: Cluster, queue: string, { match, limit }: JobFilter): Promise<JobList> {
  // A job that arrives between two pages pushes the others down, so one may come twice.
  const jobs = new Map<string, JobSummary>();
  for (let offset = 0; ; ) {
    const question = { queue, match, offset, limit: Math.min(limit - jobs.size, limits.pageRows) };
    const page = await cluster.ask(groups.queue(queue), { type: "JobsQuery", ...question }, { whom: ownerOf(queue) });
    for (const job of page.jobs) jobs.set(job.id, job);
    offset += page.jobs.length;
    if (jobs.size >= limit || offset >= page.total || page.jobs.length === 0) {
      return { jobs: [...jobs.values()], total: page.total, unaccounted: unaccountedJobsOf(queue, page) };
    }
  }
}

export async function listJobs(cluster: Cluster, filter: JobFilter): Promise<JobList> {
  const known = await queueNames(cluster);
  if (filter.queue !== undefined && !known.includes(filter.queue)) {
    throw new InputError(noSuchQueue(filter.queue, known));
  }
  const queues = filter.queue === undefined ? known : [filter.queue];
  const stopped: StoppedError[] = [];
  const setAside = (error: unknown): [] => {
    if (!(error instanceof StoppedError)) throw error;
    stopped.push(error);
    return [];
  };
  const lists = (await Promise.all(queues.map((queue) => jobsOfQueue(cluster, queue, filter).catch(setAside)))).flat();
  const jobs = lists.flatMap((list) => list.jobs).sort((left, right) => right.submittedAtMs - left.submittedAtMs);
  const total = lists.reduce((sum, list) => sum + list.total, 0);
  // A stopped queue fails the listing only if the others have no match.
  if (stopped[0] && total === 0) throw stopped[0];
  for (const { message } of stopped) cluster.notice(message);
  const unaccounted = lists.flatMap((list) => list.unaccounted);
  if (filter.match === undefined) for (const { text } of unaccounted) cluster.notice(text);
  return { jobs: jobs.slice(0, filter.limit), total, unaccounted };
}

/** The jobs of the queue that match `text`, newest first. It searches again while none of them is a live service. */
export async function searchServices(cluster: Cluster, queue: string, text: string): Promise<readonly JobSummary[]> {
  let jobs: readonly JobSummary[] = [];
  for (const delayMs of SEARCH_DELAYS_MS) {
    if (delayMs > 0) await sleep(delayMs);
    ({ jobs } = await jobsOfQueue(cluster, queue, { match: text, limit: Number.POSITIVE_INFINITY }));
    if (jobs.some(isLiveService)) break;
  }
  return jobs;
}

/** The jobs of all queues that match `text`, newest first. */
export async function searchJobs(cluster: Cluster, text: string): Promise<readonly JobSummary[]> {
  if (text === "" || text.length > limits.nameLength) return [];
  for (const delayMs of SEARCH_DELAYS_MS) {
    if (delayMs > 0) await sleep(delayMs);
    const { jobs, unaccounted } = await listJobs(cluster, { match: text, limit: Number.POSITIVE_INFINITY });
    const exact = unaccounted.find(({ id }) => id === text);
    if (exact) throw new UnaccountedJobError(exact);
    if (jobs.length > 0) return jobs;
  }
  return [];
}

export async function findJob(cluster: Cluster, text: string): Promise<JobSummary> {
  return pickJob(text.slice(0, limits.nameLength), await searchJobs(cluster, text));
}
