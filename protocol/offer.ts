import { z } from "zod";
import { nodeViewSchema } from "./node-view.ts";
import { resourcesSchema } from "./resources.ts";
import { countSchema, durationMsSchema, nameSchema } from "./spec/scalars.ts";

/** What a node expects to have got back by some time, as its tasks end by their estimates. */
const forecastSchema = z.object({
  inMs: durationMsSchema,
  /** From now until then. */
  freed: resourcesSchema,
  /** How much of each GPU is still taken then. */
  gpuMillis: nodeViewSchema.shape.gpuMillis,
});
export type Forecast = z.infer<typeof forecastSchema>;

/** A node's answer that it would take a task. It reserves nothing. */
export const offerSchema = z.object({
  node: nodeViewSchema,
  /** Soonest first. Only for a first placement. */
  forecasts: z.array(forecastSchema).optional(),
});
export type Offer = z.infer<typeof offerSchema>;

/** How an offer for a first placement was judged. The figures are of the node with the task on it. */
const ratingSchema = z.object({
  node: nameSchema,
  /** The share of its CPU or memory that its use is likely to reach. */
  peakShare: z.number(),
  /** The room that the task would take from requests that few nodes have room for. */
  fragmentation: z.number(),
  /** By `policy.packing`. */
  score: z.number(),
  nextEndInMs: durationMsSchema.optional(),
});
export type Rating = z.infer<typeof ratingSchema>;

/** How a first placement was decided. Only people read it. */
export const choiceSchema = z.object({
  index: countSchema,
  /** Best first, from the one that was taken. */
  offers: z.array(ratingSchema),
  reason: z.string(),
});
export type Choice = z.infer<typeof choiceSchema>;
