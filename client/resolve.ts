import { InputError } from "../protocol/errors.ts";
import { isFinal } from "../protocol/ledger/records.ts";
import type { JobSummary } from "../protocol/wire/messages/client.ts";
import { didYouMean } from "./files/check.ts";
import { listed, quoted } from "./text.ts";

// Turns the names that users write into jobs and queues. Nothing here asks the cluster.

/** A job whose name, id or start of an id is the text that a user wrote. */
export type JobMatch = Pick<JobSummary, "id" | "name" | "queue" | "type" | "state" | "cancellation">;

/** An id comes before a name, and a name before the start of an id. A shared name means its one unfinished job. */
export function pickJob<Job extends JobMatch>(text: string, matches: readonly Job[]): Job {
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

export function isLiveService({ type, state, cancellation }: JobMatch): boolean {
  return type === "service" && !isFinal(state) && cancellation === undefined;
}

/** The newest service among `matches`, which come newest first, that has not ended. During an update, two share a name. */
export function pickService<Job extends JobMatch>(queue: string, text: string, matches: readonly Job[]): Job {
  const live = matches.filter(isLiveService);
  if (live.length > 0) return live.find(({ name }) => name === text) ?? pickJob(text, live);
  const [other] = matches;
  const hint = other
    ? `job ${other.id} ${other.type === "service" ? "has ended or was cancelled" : "is not a service"}`
    : "leave replaces out for a first version";
  throw new InputError(`queue ${quoted(queue)} has no running service ${quoted(text)}; ${hint}`);
}

export function noSuchQueue(name: string, known: readonly string[]): string {
  const others = known.length > 0 ? `the queues are ${listed(known.map(quoted), 10)}, and ` : "";
  const hint = didYouMean(name, known) ?? `${others}"haggle queues set" adds one`;
  return `there is no queue ${quoted(name)}; ${hint}`;
}
