import type { JobSpec, UsePattern } from "../../protocol/spec/job.ts";

function fasterUse(use: UsePattern, speed: number): UsePattern {
  return use.kind === "series"
    ? { ...use, intervalMs: use.intervalMs / speed }
    : { ...use, everyMs: use.everyMs / speed, lastingMs: use.lastingMs / speed };
}

/** A synthetic job with its times divided. Its estimate stays, so that it is as short or long a job as it was. */
export function spedUp(spec: JobSpec, speed: number): JobSpec {
  const { task } = spec;
  const { work } = task;
  if (work.kind !== "synthetic" || speed === 1) return spec;
  const faster = (ms: number | undefined): number | undefined => ms && ms / speed;
  return {
    ...spec,
    durationsMs: spec.durationsMs?.map((ms) => ms / speed),
    copyStragglersAfterMs: faster(spec.copyStragglersAfterMs),
    task: {
      ...task,
      timeoutMs: faster(task.timeoutMs),
      work: {
        ...work,
        durationMs: faster(work.durationMs),
        phasesMs: work.phasesMs?.map((ms) => ms / speed),
        use: work.use && fasterUse(work.use, speed),
      },
    },
  };
}
