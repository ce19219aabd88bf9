import { setTimeout as sleep } from "node:timers/promises";
import { InputError } from "../protocol/errors.ts";
import { isFinal } from "../protocol/ledger/records.ts";
import { limits } from "../protocol/limits.ts";
import { groups } from "../protocol/wire/addresses.ts";
import type { JobSummary } from "../protocol/wire/messages/client.ts";
import { type Cluster, StoppedError } from "./cluster.ts";
import { noSuchQueue, ownerOf, queueNames } from "./queues.ts";
import { listed, quoted } from "./text.ts";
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
  // A stopped queue is no obstacle to finding what the others have.
  if (stopped[0] && total === 0) throw stopped[0];
  for (const { message } of stopped) cluster.notice(message);
  const unaccounted = lists.flatMap((list) => list.unaccounted);
  if (filter.match === undefined) for (const { text } of unaccounted) cluster.notice(text);
  return { jobs: jobs.slice(0, filter.limit), total, unaccounted };
}

/** An id comes before a name, and a name before the start of an id. A shared name means its one unfinished job. */
export function pickJob(text: string, matches: readonly JobSummary[]): JobSummary {
  const named = matches.filter(({ name }) => name === text);
  const readings = [
    matches.filter(({ id }) => id === text),
    named.filter(({ state }) => !isFinal(state)),
    named,
    matches,
  ];
  const [job, ...others] = readings.find((jobs) => jobs.length > 0) ?? [];
  if (!job) throw new InputError(`no job has the name or id ${quoted(text)}; "haggle jobs" lists them`);
  if (others.length === 0) return job;
  const ids = [job, ...others].map(({ id, state }) => `${id} (${state})`);
  throw new InputError(`${quoted(text)} fits several jobs; use one of their ids: ${listed(ids, 5)}`);
}

/** The newest service in the queue with that name or id that has not ended. During an update, two share a name. */
export async function findService(cluster: Cluster, queue: string, text: string): Promise<JobSummary> {
  const isLive = ({ type, state, cancellation }: JobSummary): boolean =>
    type === "service" && !isFinal(state) && cancellation === undefined;
  let jobs: readonly JobSummary[] = [];
  for (const delayMs of SEARCH_DELAYS_MS) {
    if (delayMs > 0) await sleep(delayMs);
    ({ jobs } = await jobsOfQueue(cluster, queue, { match: text, limit: Number.POSITIVE_INFINITY }));
    const live = jobs.filter(isLive);
    if (live.length > 0) return live.find(({ name }) => name === text) ?? pickJob(text, live);
  }
  const [other] = jobs;
  const hint = other
    ? `job ${other.id} ${other.type === "service" ? "has ended or was cancelled" : "is not a service"}`
    : "leave replaces out for a first version";
  throw new InputError(`queue ${quoted(queue)} has no running service ${quoted(text)}; ${hint}`);
}

export async function findJob(cluster: Cluster, text: string): Promise<JobSummary> {
  if (text === "" || text.length > limits.nameLength) return pickJob(text.slice(0, limits.nameLength), []);
  for (const delayMs of SEARCH_DELAYS_MS) {
    if (delayMs > 0) await sleep(delayMs);
    const { jobs, unaccounted } = await listJobs(cluster, { match: text, limit: Number.POSITIVE_INFINITY });
    const exact = unaccounted.find(({ id }) => id === text);
    if (exact) throw new UnaccountedJobError(exact);
    if (jobs.length > 0) return pickJob(text, jobs);
  }
  return pickJob(text, []);
}
