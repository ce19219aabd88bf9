import { z } from "zod";
import { countSchema, durationMsSchema } from "./spec/scalars.ts";

const bytesSchema = z.number().nonnegative();

/** What the last few moves took, the latest last. */
const recentMsSchema = z.array(durationMsSchema);

/** The network from one node to another, as transfers have found it. */
const linkSchema = z.object({
  /** As `distanceBetween` gives it. */
  distance: z.number().positive(),
  /** One round trip. */
  latencyMs: durationMsSchema,
  /** Absent until a transfer has been large enough to tell. */
  bytesPerSecond: z.number().positive().optional(),
});
export type LinkEstimate = z.infer<typeof linkSchema>;

/** What moves have shown of a task. It holds for the other tasks of its job, until they have moved themselves. */
export const moveProfileSchema = z.object({
  /** Its checkpoint, or the first round of a live move. */
  stateBytes: bytesSchema,
  /** The memory that it used at the time. */
  memoryBytes: bytesSchema,
  /** It has written much of a checkpoint only when it was told to stop, so its folder is no sure guide. */
  savesOnStop: z.boolean(),
  dirtyBytesPerSecond: bytesSchema,
  /** How fast its checkpoint went, if that says nothing of the link: it was small, or of small files. */
  ownBytesPerSecond: z.number().positive().optional(),
  /** Before its state begins to travel, while it still runs. */
  setupsMs: recentMsSchema,
  /** The downtime of a live move. Of any other, the part that does not depend on its size. */
  pausesMs: recentMsSchema,
  /** From the hand-over until it runs, and passes its health check if it has one. */
  restartsMs: recentMsSchema,
  /** The link of its last move, for a node that has measured none of its own. */
  link: linkSchema,
});
export type MoveProfile = z.infer<typeof moveProfileSchema>;

export const moveProgressSchema = z.object({
  /**
   * `waiting`: for its turn, a permit, or the tasks that must leave with it.
   * `preparing`: the target gets ready to receive.
   * `stopping`: the task has been told to save its state and exit.
   */
  phase: z.enum(["waiting", "negotiating", "preparing", "stopping", "sending", "handing-over"]),
  sentBytes: bytesSchema,
  /** Never less than `sentBytes`. */
  expectedBytes: bytesSchema,
  /** Of a live move, from 1. Each round sends what was rewritten during the one before. */
  round: countSchema.optional(),
});
export type MoveProgress = z.infer<typeof moveProgressSchema>;
