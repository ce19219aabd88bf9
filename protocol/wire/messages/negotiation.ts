import { z } from "zod";
import { moveProfileSchema } from "../../moves.ts";
import { nodeViewSchema, refusalSchema } from "../../node-view.ts";
import { offerSchema } from "../../offer.ts";
import { resourcesSchema } from "../../resources.ts";
import { needsSchema } from "../../spec/job.ts";
import { quality } from "../../spec/options/research/quality.ts";
import { countSchema, durationMsSchema, nameSchema } from "../../spec/scalars.ts";
import { assignmentSchema, stayIdSchema, taskIdSchema } from "../../stay.ts";
import { variationSchema } from "../../variation.ts";
import { message } from "./define.ts";

const candidateSchema = z.object({ node: nodeViewSchema, score: z.number(), forced: z.boolean() });
export type Candidate = z.infer<typeof candidateSchema>;

/** A task that is looking for a node. */
const bidSchema = z.object({
  task: taskIdSchema,
  needs: needsSchema,
  ...quality.stored.task,
  /** Set for a running task: where it is, and its measured use. */
  moving: z
    .object({ from: nameSchema, cell: nameSchema, use: resourcesSchema, staysInCell: z.boolean().optional() })
    .optional(),
});
export type Bid = z.infer<typeof bidSchema>;

const token = z.string();

/** MASB's eight messages, the four that finish a move, and what keeps the brokers' caches filled. */
export const negotiationMessages = [
  message("GetCandidateNodesRequest", { bid: bidSchema, exclude: z.array(nameSchema), mayForce: z.boolean() }),
  message("GetCandidateNodesResponse", { task: taskIdSchema, candidates: z.array(candidateSchema) }),
  message("TaskMigrationRequest", { bid: bidSchema }),
  message("TaskMigrationAcceptanceResponse", { task: taskIdSchema, ...offerSchema.shape }),
  message("TaskMigrationRejectionResponse", { task: taskIdSchema, node: nodeViewSchema, refusal: refusalSchema }),
  /** The commit. With `use` it comes from another node and only reserves; without, from the master, and starts. */
  message("TaskMigrationProcessRequest", {
    assignment: assignmentSchema,
    forced: z.boolean(),
    use: resourcesSchema.optional(),
    /** The offer left the node with headroom. If other work has taken that since, it refuses, and may be asked again. */
    expectsHeadroom: z.boolean().optional(),
    /** The move was judged by an offer with this many tasks. With more, the node refuses in the same way. */
    expectsTasks: countSchema.optional(),
    variation: variationSchema.optional(),
    /** Why a master took this offer, or why a node moves the task unasked. Only people read it. */
    reason: z.string().optional(),
  }),
  message("TaskMigrationProcessConfirmationResponse", {
    stay: stayIdSchema,
    node: nodeViewSchema,
    devices: assignmentSchema.shape.devices,
    reservation: z.object({ token, ticket: z.record(z.string(), z.union([z.string(), z.number()])) }).optional(),
  }),
  message("TaskMigrationProcessErrorResponse", { stay: stayIdSchema, node: nodeViewSchema, refusal: refusalSchema }),

  message("ReservationRenewal", { stay: stayIdSchema, token }),
  message("ReservationRelease", { stay: stayIdSchema, token }),
  message("TaskHandoverRequest", {
    stay: stayIdSchema,
    token,
    progressMs: durationMsSchema,
    profile: moveProfileSchema.optional(),
  }),
  message("TaskHandoverResponse", { stay: stayIdSchema, started: z.boolean() }),

  message("NodeReport", { node: nodeViewSchema }),
  /** A broker has started with an empty cache. */
  message("BrokerAnnouncement", {}),
  message("BrokerGossip", { entries: z.array(z.object({ node: nodeViewSchema, ageMs: durationMsSchema })) }),
  /** A broker tells a crowded node that others have far more room. */
  message("RebalanceHint", {}),
] as const;
