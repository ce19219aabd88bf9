import type { z } from "zod";
import { withRequirements } from "../../protocol/compat/capabilities.ts";
import { booleanField, choiceField, listField, nameField } from "../../protocol/spec/fields.ts";
import { type JobSpec, PRIORITIES } from "../../protocol/spec/job.ts";
import { jobFieldsSchema } from "../../protocol/spec/job-file.ts";
import { JOB_OPTIONS } from "../../protocol/spec/job-options.ts";

const { constraints, migration, dirtyRate, estimate, retries, copyStragglersAfter, preemption } = jobFieldsSchema.shape;

/** The keys that every workload takes. They mean what they do in a job file, and apply to each job. */
export const workloadOptionsShape = {
  queues: listField(nameField)
    .refine((queues) => queues.length > 0, "must not be empty")
    .optional(),
  priority: choiceField(PRIORITIES).optional(),
  preemptible: booleanField.optional(),
  preemption,
  constraints,
  estimate,
  migration,
  dirtyRate,
  retries,
  copyStragglersAfter,
  opportunistic: jobFieldsSchema.shape.opportunistic,
  autoSize: jobFieldsSchema.shape.autoSize,
  quality: jobFieldsSchema.shape.quality,
};
export type WorkloadOptions = z.output<z.ZodObject<typeof workloadOptionsShape>>;

export function findConflict({
  opportunistic,
  autoSize,
  quality,
  preemptible,
  priority,
}: WorkloadOptions): string | undefined {
  const rivals = {
    autoSize,
    quality,
    "preemptible: false": preemptible === false,
    "priority: production": priority === "production",
  };
  const [rival] = Object.entries(rivals).find(([, isGiven]) => isGiven) ?? [];
  return opportunistic && rival ? `cannot go with ${rival}` : undefined;
}

/** `turn` is the job's index in the workload. Jobs go to its queues round-robin. */
export function withOptions(spec: JobSpec, options: WorkloadOptions, turn: number): JobSpec {
  const { task } = spec;
  const { autoSize } = options;
  const priority = options.priority ?? task.priority;
  // Only CPU and memory are lent, and never to production, so such jobs of a log stay regular.
  const isOpportunistic = options.opportunistic && !task.resources.countableMillis && priority !== "production";
  return {
    ...spec,
    ...(autoSize && JOB_OPTIONS.autoSize.toJob?.(autoSize)),
    estimateMs: options.estimate ?? spec.estimateMs,
    retries: options.retries,
    copyStragglersAfterMs: task.type === "batch" ? options.copyStragglersAfter : undefined,
    task: withRequirements({
      ...task,
      queue: options.queues?.[turn % options.queues.length] ?? task.queue,
      priority,
      preemptible: options.preemptible ?? task.preemptible,
      ...(options.preemption && { preemption: options.preemption }),
      ...(options.quality && { quality: options.quality }),
      constraints: [...task.constraints, ...options.constraints],
      migration: options.migration ?? task.migration,
      dirtyBytesPerSecond: options.dirtyRate,
      ...(autoSize && { hasSoftMemory: true }),
      ...(isOpportunistic && { opportunistic: true, migration: "never" }),
    }),
  };
}
