import type { z } from "zod";
import { booleanField, choiceField, listField, nameField } from "../../protocol/fields.ts";
import { type JobSpec, PRIORITIES } from "../../protocol/job.ts";
import { jobFieldsSchema } from "../../protocol/job-file.ts";

const { constraints, migration, dirtyRate, estimate, retries, copyStragglersAfter, preemption } = jobFieldsSchema.shape;

/** The keys that every workload takes. They mean what they do in a job file, and apply to each job. */
export const jobOptionsShape = {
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
};
export type JobOptions = z.output<z.ZodObject<typeof jobOptionsShape>>;

/** `turn` counts the workload's jobs, which are dealt to its queues. */
export function withOptions(spec: JobSpec, options: JobOptions, turn: number): JobSpec {
  const { task } = spec;
  return {
    ...spec,
    estimateMs: options.estimate ?? spec.estimateMs,
    retries: options.retries,
    copyStragglersAfterMs: task.type === "batch" ? options.copyStragglersAfter : undefined,
    task: {
      ...task,
      queue: options.queues?.[turn % options.queues.length] ?? task.queue,
      priority: options.priority ?? task.priority,
      preemptible: options.preemptible ?? task.preemptible,
      ...(options.preemption && { preemption: options.preemption }),
      constraints: [...task.constraints, ...options.constraints],
      migration: options.migration ?? task.migration,
      dirtyBytesPerSecond: options.dirtyRate,
    },
  };
}
