import { dirname, resolve } from "node:path";
import { checkValue, formatPath } from "../../client/files/check.ts";
import { type Document, readDocument } from "../../client/files/document.ts";
import { InputError } from "../../protocol/errors.ts";
import { DEFAULT_QUEUE } from "../../protocol/spec/job-file.ts";
import { openWorkload } from "../workload/source.ts";
import type { Skipped, Workload } from "../workload/types.ts";
import { checkReferences } from "./references.ts";
import { type ScenarioFile, scenarioSchema } from "./schema.ts";
import { type Topology, topologyOf } from "./topology.ts";

export interface ScenarioDocument extends Document<ScenarioFile> {
  /** The folder that its paths are relative to. */
  readonly baseDir: string;
}

/** A scenario with its files read and every name in it checked. */
export interface Scenario extends Document<ScenarioFile> {
  /** The agents at the start. */
  readonly topology: Topology;
  readonly workloads: readonly Workload[];
  readonly skipped: readonly Skipped[];
  /** The workloads and node lists that it names. */
  readonly files: readonly string[];
}

/** The running cluster that `inject` plays a scenario against. */
export interface LiveTarget {
  readonly topology: Topology;
  readonly queues: readonly string[];
}

export async function readScenario(path: string, overrides: readonly string[] = []): Promise<ScenarioDocument> {
  return { ...(await readDocument(path, scenarioSchema, overrides)), baseDir: dirname(path) };
}

/** For a scenario that a program wrote, in the shape of the file. */
export function scenarioFrom(written: unknown, baseDir = "."): ScenarioDocument {
  return {
    value: checkValue(written, scenarioSchema),
    errorAt: (path, message) => new InputError(`${formatPath(path)}: ${message}`),
    baseDir,
  };
}

/** Prepares the scenario for `target`, or without one for the cluster that it describes itself. */
export async function loadScenario(document: ScenarioDocument, target?: LiveTarget): Promise<Scenario> {
  const { value, errorAt, baseDir } = document;
  if (value.warmUp >= (value.until ?? Number.POSITIVE_INFINITY))
    throw errorAt(["warmUp"], "must be shorter than until");
  const skipped: Skipped[] = [];
  const topology = target?.topology ?? (await topologyOf(document, baseDir, (more) => skipped.push(...more)));
  const workloads: Workload[] = [];
  for (const [index, source] of value.workload.entries()) {
    const context = { baseDir, seed: value.seed, stream: `workload-${index}`, nodeCount: topology.nodeCount };
    const workload = await openWorkload(source, { ...context, gpuMillis: topology.gpuMillis, untilMs: value.until });
    workloads.push(workload);
    skipped.push(...workload.skipped);
  }
  const queues = new Set([...value.queues.map(({ name }) => name), ...(target?.queues ?? []), DEFAULT_QUEUE]);
  await checkReferences(document, topology, [...queues], workloads);
  const sources = [...value.workload, ...(value.cluster?.cells.flatMap(({ nodes }) => nodes) ?? [])];
  const files = sources
    .flatMap((source) => ("file" in source ? source.file : []))
    .map((file) => resolve(baseDir, file));
  return { value, errorAt, topology, workloads, skipped, files };
}
