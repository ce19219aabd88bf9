import { type Cluster, unlessSilent } from "../../client/cluster.ts";
import { listNodes } from "../../client/nodes.ts";
import { formatNeeds } from "../../client/status.ts";
import { type Submission, Submitter } from "../../client/submit.ts";
import { checkSize, type JobSource } from "../../client/submit-checks.ts";
import { counted, printable, quoted } from "../../client/text.ts";
import { explainUnschedulable, verdictsFor } from "../../client/why.ts";
import { InputError } from "../../protocol/errors.ts";
import { limits } from "../../protocol/limits.ts";
import { jobFileSchema } from "../../protocol/spec/job-file.ts";
import type { ClusterOptions, JsonOption } from "../options.ts";
import { notice, print, printJson } from "../output/print.ts";
import { clusterOf } from "./shared.ts";

/** Short, as a job may be submitted while the masters are down. */
const GLANCE_MS = 1_000;

export interface SubmitOptions extends ClusterOptions, JsonOption {
  readonly key?: string;
  readonly dryRun?: boolean;
}

/** What can be said of a submission without a cluster: refusals are thrown, and warnings printed. */
export function checkLocally(source: JobSource, { key }: SubmitOptions): void {
  if (key === "") throw new InputError("--key: must not be empty");
  checkSize(source);
  for (const { path, message } of source.value.warnings ?? [])
    notice(`warning: ${source.errorAt(path, message).message}`);
}

/** Why no node could ever fit the job's task, if that is known. */
export async function tryListNodes(cluster: Cluster, { value }: JobSource): Promise<string | undefined> {
  const listing = await listNodes(cluster, GLANCE_MS).catch(unlessSilent);
  return listing && explainUnschedulable(listing, value.spec.task);
}

export async function store(cluster: Cluster, source: JobSource, key: string | undefined): Promise<Submission> {
  const submission = await new Submitter(cluster).submit(source, key);
  if (!submission.isNew) notice(`this key was used before, for job ${submission.id}; nothing new is submitted`);
  return submission;
}

async function dryRun(cluster: Cluster, source: JobSource, { json }: JsonOption): Promise<void> {
  const { formatVerdicts, verdictsAsJson } = await import("../output/verdicts.ts");
  await new Submitter(cluster).check(source);
  const { count, task } = source.value.spec;
  const listing = await listNodes(cluster);
  const verdicts = verdictsFor(listing, task);
  if (json) return printJson({ count, queue: task.queue, ...verdictsAsJson(listing, task, verdicts) });
  const what = `${counted(count, "task")} of ${formatNeeds(task)}, in queue ${quoted(task.queue)}`;
  print(printable(`The job is valid, and was not submitted: ${what}.`));
  print(`\n${formatVerdicts(listing, task, verdicts)}`);
}

/** What `submit` and `run --detach` do. */
export async function submitAndLeave(source: JobSource, options: SubmitOptions): Promise<void> {
  checkLocally(source, options);
  const cluster = await clusterOf(options);
  if (options.dryRun) return dryRun(cluster, source, options);
  const [{ id }, unschedulable] = await Promise.all([
    store(cluster, source, options.key),
    tryListNodes(cluster, source),
  ]);
  if (options.json) printJson({ job: id });
  else print(id);
  if (unschedulable) notice(`${unschedulable}; the job waits for such a node to join`);
}

export async function submit(file: string, options: SubmitOptions & { readonly set?: string[] }): Promise<void> {
  // `run` shares this module, and has no use for a YAML parser.
  const { readDocument } = await import("../../client/files/document.ts");
  const { value, errorAt, emptyKeysAt } = await readDocument(file, jobFileSchema, options.set, limits.valuesPerJobFile);
  const unset = emptyKeysAt(["env"]).map((name) => ({
    path: ["env", name],
    message: 'has no value, so it is not set; write "" for an empty one, and put null or ~ in quotes',
  }));
  await submitAndLeave({ value: { ...value, warnings: [...(value.warnings ?? []), ...unset] }, errorAt }, options);
}
