import { z } from "zod";
import { partialResourcesField } from "../fields.ts";
import { defineOption } from "./define.ts";

const boundSchema = z.object({ cpuMillis: z.number().optional(), memoryBytes: z.number().optional() });

/** The job's request follows its measured use, within these bounds. */
export const autoSize = defineOption({
  field: z.strictObject({ min: partialResourcesField.optional(), max: partialResourcesField.optional() }),
  stored: {
    job: { autoSize: z.object({ min: boundSchema, max: boundSchema }).optional() },
    task: {
      /** Its memory is reserved but not limited, because the request follows the use. */
      hasSoftMemory: z.boolean().optional(),
    },
  },
  rules: (_, job) => [[job.vm, "cannot resize a VM"]],
  controlsAllocation: true,
  toTask: () => ({ hasSoftMemory: true }),
  toJob: ({ min, max }) => ({
    autoSize: {
      min: { cpuMillis: min?.cpuMillis, memoryBytes: min?.memoryBytes },
      max: { cpuMillis: max?.cpuMillis, memoryBytes: max?.memoryBytes },
    },
  }),
});
