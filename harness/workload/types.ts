import type { Resources } from "../../protocol/resources.ts";
import type { Labels } from "../../protocol/spec/constraints.ts";
import type { JobSpec } from "../../protocol/spec/job.ts";

export interface JobArrival {
  readonly atMs: number;
  /** Its `name` is the `job` column of the attempts file. */
  readonly spec: JobSpec;
  /** The number of each task within its logged job, where that job arrives in several pieces of one name. */
  readonly taskNumbers?: readonly number[];
}

/** Records that were left out for one reason. */
export interface Skipped {
  /** Completes "N records skipped: …". */
  readonly reason: string;
  readonly count: number;
  /** `file:line` of the first. */
  readonly example: string;
}

/** Counts a record that cannot run. */
export type Skip = (reason: string, place: string) => void;

/** Counts a record that is played, but not quite as it was logged. */
export type Note = Skip;

export interface Workload {
  readonly jobCount: number;
  readonly taskCount: number;
  readonly lastArrivalMs: number;
  readonly skipped: readonly Skipped[];
  /** In words: what is played otherwise than it was written. */
  readonly notes?: readonly string[];
  /** In time order, from 0. Each call starts afresh and gives the same jobs. */
  arrivals(): AsyncIterable<JobArrival>;
}

export interface SourceContext {
  /** The folder that paths are relative to. */
  readonly baseDir: string;
  readonly seed: number;
  /** Tells this source's random numbers from those of the scenario's other sources, such as `workload-0`. */
  readonly stream: string;
}

export interface WorkloadContext extends SourceContext {
  /** The size of the cluster, for loads that are stated per node. */
  readonly nodeCount: number;
  /** Its GPUs, in thousandths. */
  readonly gpuMillis?: number;
  /** When the scenario ends. A generator with no end of its own stops here. */
  readonly untilMs?: number | undefined;
}

export interface NodeDescription {
  readonly capacity: Resources;
  readonly labels: Labels;
}

export interface ImportedNodes {
  readonly nodes: readonly NodeDescription[];
  readonly skipped: readonly Skipped[];
}
