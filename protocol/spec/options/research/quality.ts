import { z } from "zod";
import { fractionField } from "../../fields.ts";
import { defineOption } from "../define.ts";

/** A broker scores at most this many nodes for a job that states a quality. */
export const MAX_SAMPLED_NODES = 32;

/** The chosen node is among the best `1 - rank` of those with room, except with `missProbability`. */
const qualitySchema = z.object({ rank: z.number().gt(0).lt(1), missProbability: z.number().gt(0).lt(1) });
export type Quality = z.infer<typeof qualitySchema>;

const chanceField = fractionField.refine((chance) => chance > 0 && chance < 1, "must be over 0% and under 100%");

const qualityField = z
  .strictObject({ rank: chanceField, missProbability: chanceField })
  .refine(
    ({ rank, missProbability }) => rank ** MAX_SAMPLED_NODES <= missProbability,
    `would take a sample of over ${MAX_SAMPLED_NODES} nodes; lower rank or raise missProbability`,
  );

const BROKER_CHOOSES = "cannot go with {quality}, under which a broker chooses the node";

/** Tarcil's sampling: a broker looks at as many nodes as this quality of placement takes. */
export const quality = defineOption({
  field: qualityField,
  stored: { task: { quality: qualitySchema.optional() } },
  rules: (_, job) => [
    [job.onDisconnect === "wait", "has a broker choose the node, but {onDisconnect: wait} needs it chosen beforehand"],
  ],
  excludes: {
    restartRisk: BROKER_CHOOSES,
    spread: BROKER_CHOOSES,
    prefer: BROKER_CHOOSES,
    opportunistic: BROKER_CHOOSES,
  },
  toTask: (wanted) => ({ quality: wanted }),
});
