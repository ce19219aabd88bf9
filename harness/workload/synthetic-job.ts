import type { Resources } from "../../protocol/resources.ts";
import type { Constraint } from "../../protocol/spec/constraints.ts";
import type { JobSpec, Priority, UsePattern } from "../../protocol/spec/job.ts";
import { jobFileSchema } from "../../protocol/spec/job-file.ts";

const DEFAULTS = jobFileSchema.parse({ duration: 0 }).spec;

export interface SyntheticJob {
  readonly name: string;
  /** One core unless given. */
  readonly resources?: Resources;
  readonly constraints?: Constraint[];
  readonly priority?: Priority;
  readonly estimateMs?: number | undefined;
  readonly graceMs?: number | undefined;
  readonly use?: UsePattern | undefined;
}

/** Tasks of one length. Those that never end are a service, so that no scenario waits for them. */
export function uniformJob(job: SyntheticJob, count: number, durationMs: number): JobSpec {
  const ends = Number.isFinite(durationMs);
  return {
    ...DEFAULTS,
    name: job.name,
    count,
    estimateMs: job.estimateMs,
    task: {
      ...DEFAULTS.task,
      type: ends ? "batch" : "service",
      resources: job.resources ?? DEFAULTS.task.resources,
      constraints: job.constraints ?? DEFAULTS.task.constraints,
      priority: job.priority ?? DEFAULTS.task.priority,
      graceMs: job.graceMs ?? DEFAULTS.task.graceMs,
      work: { kind: "synthetic", durationMs: ends ? durationMs : undefined, exitCode: 0, use: job.use },
    },
  };
}

/** One task for each duration. */
export function variedJob(job: SyntheticJob, durationsMs: number[]): JobSpec {
  const [firstMs = 0] = durationsMs;
  const spec = uniformJob(job, durationsMs.length, firstMs);
  return durationsMs.every((ms) => ms === firstMs) ? spec : { ...spec, durationsMs };
}
