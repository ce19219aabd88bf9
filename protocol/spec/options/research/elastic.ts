import { z } from "zod";
import { bytesField, numberField } from "../../fields.ts";
import { defineOption } from "../define.ts";

/** A task may start with only this much memory, and then takes `slowdown` times as long. */
export const elastic = defineOption({
  field: z.strictObject({
    memory: bytesField,
    slowdown: numberField.refine((factor) => factor >= 1, "must be at least 1"),
  }),
  stored: { job: { elastic: z.object({ memoryBytes: z.number(), slowdown: z.number() }).optional() } },
  rules: ({ memory }, job) => [
    [job.estimate === undefined, "needs an estimate, to know whether starting small ends sooner"],
    [memory >= job.resources.memoryBytes, "needs a memory under resources.memory"],
    [job.type === "service", "is for {type: batch}"],
  ],
  controlsAllocation: true,
  toJob: ({ memory, slowdown }) => ({ elastic: { memoryBytes: memory, slowdown } }),
});
