import { InputError } from "../../protocol/errors.ts";
import { MESSAGE_TYPES } from "../../protocol/wire/envelope.ts";
import { isRoutine, type TraceRecord } from "../../protocol/wire/trace.ts";
import { didYouMean } from "../files/check.ts";
import { listed, quoted } from "../text.ts";

/** A record must pass each of these. An empty list lets every record through. */
export interface TraceFilter {
  readonly jobs: readonly string[];
  readonly task?: number;
  /** Senders or receivers. */
  readonly agents: readonly string[];
  readonly types: readonly string[];
  /** Whether to keep heartbeats and other upkeep, when `types` does not ask for them. */
  readonly routine: boolean;
}

export function passes(record: TraceRecord, { jobs, task, agents, types, routine }: TraceFilter): boolean {
  if (types.length > 0 ? !types.includes(record.type) : !routine && isRoutine(record)) return false;
  if (agents.length > 0 && !agents.includes(record.from) && !agents.includes(record.to)) return false;
  if (jobs.length === 0 && task === undefined) return true;
  return record.about.some(
    ({ job, index }) => (jobs.length === 0 || jobs.includes(job)) && (task === undefined || index === task),
  );
}

/** The type of this name, in any letter case, or else every type that starts so. */
export function parseTypes(text: string): string[] {
  const wanted = text.trim().toLowerCase();
  const exact = MESSAGE_TYPES.filter((type) => type.toLowerCase() === wanted);
  const types = exact.length > 0 ? exact : MESSAGE_TYPES.filter((type) => type.toLowerCase().startsWith(wanted));
  if (wanted !== "" && types.length > 0) return types;
  const hint = didYouMean(text, MESSAGE_TYPES) ?? `the types are ${MESSAGE_TYPES.join(", ")}`;
  throw new InputError(`no message has the type ${quoted(text)}; ${hint}`);
}

/**
 * Finds a job in a recorded trace, by id, by the name in its launches, or by the start of its id. Jobs that share
 * the name are all found. It reads the trace once, as that may be a pipe, and gives the records that may matter.
 */
export async function findRecordedJob(
  records: AsyncIterable<TraceRecord>,
  text: string,
): Promise<{ jobs: string[]; records: TraceRecord[] }> {
  const named = new Set<string>();
  const prefixed = new Set<string>();
  const kept: TraceRecord[] = [];
  for await (const record of records) {
    const { body, about } = record;
    if (body.jobName === text && typeof body.job === "string") named.add(body.job);
    for (const { job } of about) if (text !== "" && job.startsWith(text)) prefixed.add(job);
    if (about.some(({ job }) => named.has(job) || prefixed.has(job))) kept.push(record);
  }
  if (prefixed.has(text)) return { jobs: [text], records: kept };
  if (named.size > 0) return { jobs: [...named], records: kept };
  if (prefixed.size === 1) return { jobs: [...prefixed], records: kept };
  if (prefixed.size === 0) throw new InputError(`the trace has no job with the name or id ${quoted(text)}`);
  throw new InputError(`${quoted(text)} fits several jobs; use one of their ids: ${listed([...prefixed], 5)}`);
}
