import { z } from "zod";
import { limits } from "../../limits.ts";
import { constraintSchema, parseConstraint } from "../constraints.ts";
import { field, listField, nameField } from "../fields.ts";
import { nameSchema } from "../scalars.ts";
import { defineOption } from "./define.ts";

/** Soft constraints: a node that meets more of them is chosen first. */
export const prefer = defineOption({
  field: listField(field(parseConstraint)).refine(
    (list) => list.length <= limits.constraintsPerJob,
    `has over ${limits.constraintsPerJob} constraints`,
  ),
  stored: { needs: { preferences: z.array(constraintSchema).max(limits.constraintsPerJob).optional() } },
  toTask: (preferences) => ({ preferences }),
});

/** A label, such as `rack`, over whose values the job's tasks are spread. */
export const spread = defineOption({
  field: nameField,
  stored: { task: { spread: nameSchema.optional() } },
  toTask: (label) => ({ spread: label }),
});
