import { quotaProblem, withClaim } from "../policy/quota.ts";
import { ClusterError, InputError } from "../protocol/errors.ts";
import type { Quota } from "../protocol/ledger/records.ts";
import { limits } from "../protocol/limits.ts";
import type { Job, JobRef, Needs } from "../protocol/spec/job.ts";
import type { JobDraft } from "../protocol/spec/job-file.ts";
import { formatBytes } from "../protocol/units.ts";
import type { Answer } from "./cluster.ts";
import { type FieldPath, formatPath } from "./files/check.ts";
import { findOutdatedMaster } from "./requirements.ts";
import { type JobMatch, noSuchQueue, pickJob, pickService } from "./resolve.ts";
import { counted, formatCount, quoted } from "./text.ts";

// Every reason to refuse a job before it is written. The client asks the cluster for the facts, and the simulator's
// user reads them from the run, so a check that is added here holds for both.

/** A parsed job, and a way to report an error at one of its fields: by file and line, by flag, or by key. */
export interface JobSource {
  readonly value: JobDraft;
  errorAt(path: FieldPath, message: string): InputError;
}

export function sourceOf(value: JobDraft, describePath: (path: FieldPath) => string = formatPath): JobSource {
  return {
    value,
    errorAt: (path, message) => new InputError([describePath(path), message].filter(Boolean).join(": ")),
  };
}

export interface ServiceMatch extends JobMatch {
  readonly needs: Needs;
  readonly tasks: Readonly<Record<"pending" | "running", number>>;
}

/** The state of the job's queue. */
interface QueueFacts {
  /** The jobs in it that match `replaces`, newest first. */
  readonly replaced: readonly ServiceMatch[];
  readonly waitingTasks: number;
  readonly quota?: { readonly limit: Quota; readonly asked: Quota };
  /** Needed only for a job that requires capabilities, and absent if no master answers. */
  readonly masters?: Answer<"ClusterQuery">;
}

export type SubmissionFacts =
  | { readonly kind: "unknown-queue"; readonly knownQueues: readonly string[] }
  /** Its key was used before. It is not judged again, as the job itself may by now fill the queue. */
  | { readonly kind: "repeat"; readonly parents: ParentMatches }
  | ({ readonly kind: "new"; readonly parents: ParentMatches } & QueueFacts);

/** For each entry of `after`, the jobs that match it, newest first. */
type ParentMatches = readonly (readonly JobMatch[])[];

/** It needs no facts, so callers also use it before they connect. */
export function checkSize(source: JobSource): void {
  const bytes = Buffer.byteLength(JSON.stringify({ ...source.value.spec, durationsMs: undefined }));
  if (bytes <= limits.jobBytes) return;
  const sizes = `takes ${formatBytes(bytes)}, and the limit is ${formatBytes(limits.jobBytes)}`;
  throw source.errorAt([], `the job ${sizes}; put large input in a file that its tasks read`);
}

/** Throws why the job is refused, or gives it as it is to be stored, with ids in place of names. */
export function checkSubmission(source: JobSource, facts: SubmissionFacts): Pick<Job, "spec" | "after"> {
  checkSize(source);
  const { spec } = source.value;
  const { queue, requires } = spec.task;
  if (facts.kind === "unknown-queue") throw source.errorAt(["queue"], noSuchQueue(queue, facts.knownQueues));
  const after = resolveParents(source, facts.parents);
  if (facts.kind === "repeat") return { spec, after };
  const { replaces } = spec;
  const replaced =
    replaces === undefined
      ? undefined
      : atField(source, ["replaces"], () => pickService(queue, replaces, facts.replaced));
  const outdated = requires && facts.masters && findOutdatedMaster(facts.masters, requires);
  if (outdated) throw new ClusterError(outdated);
  checkQuota(source, facts, replaced);
  checkBacklog(source, facts);
  return { spec: replaced ? { ...spec, replaces: replaced.id } : spec, after };
}

/** Gives an input error of `resolve` the location of the field. */
function atField<T>(source: JobSource, path: FieldPath, resolve: () => T): T {
  try {
    return resolve();
  } catch (error) {
    throw error instanceof InputError ? source.errorAt(path, error.message) : error;
  }
}

function resolveParents(source: JobSource, matches: ParentMatches): JobRef[] {
  const parents: JobRef[] = [];
  for (const [index, text] of source.value.after.entries()) {
    const { id, queue } = atField(source, ["after", index], () => pickJob(text, matches[index] ?? []));
    if (!parents.some((parent) => parent.id === id)) parents.push({ id, queue });
  }
  return parents;
}

function checkQuota({ value: { spec } }: JobSource, { quota }: QueueFacts, replaced: ServiceMatch | undefined): void {
  if (!quota) return;
  const asked = replaced
    ? withClaim(quota.asked, replaced.needs, -(replaced.tasks.pending + replaced.tasks.running))
    : quota.asked;
  const problem = quotaProblem(quota.limit, asked, spec);
  if (problem) throw new ClusterError(`the job is over quota: ${problem}; "haggle queues" shows what is taken`);
}

function checkBacklog({ value: { spec } }: JobSource, { waitingTasks }: QueueFacts): void {
  if (waitingTasks + spec.count <= limits.waitingTasksPerQueue) return;
  throw new ClusterError(
    `queue ${quoted(spec.task.queue)} is full: ${counted(waitingTasks, "task")} wait in it, and the limit is ` +
      `${formatCount(limits.waitingTasksPerQueue)}; submit again when some have run`,
  );
}
