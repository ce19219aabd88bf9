import { z } from "zod";
import { moveProfileSchema } from "../../moves.ts";
import { resourcesSchema } from "../../resources.ts";
import { durationMsSchema, jobIdSchema, nameSchema } from "../../spec/scalars.ts";
import { stayIdSchema } from "../../stay.ts";
import { message } from "./define.ts";

/** The messages of agents/plugins/. */
export const pluginMessages = [
  /** From a node to `groups.queue`, once per sizing window: each task's mean CPU and peak memory. */
  message("UsageReport", {
    queue: nameSchema,
    tasks: z.array(
      z.object({
        job: jobIdSchema,
        use: resourcesSchema,
        request: resourcesSchema,
        /** How long the task has run on the node. */
        ranMs: durationMsSchema.optional(),
      }),
    ),
  }),
  /** The answer, where a job that sizes itself now asks for something else. */
  message("ResizeRequest", { job: jobIdSchema, resources: resourcesSchema }),

  /** From the owner of a queue to a node that runs a task of the job, if that has the capability `move-profiles`. */
  message("MoveProfileUpdate", { job: jobIdSchema, profile: moveProfileSchema }),

  /** From a node to `groups.queue`, before a move that interrupts a service. It is repeated until it is granted. */
  message("DisruptionRequest", { stay: stayIdSchema, queue: nameSchema }),
  message("DisruptionGrant", { stay: stayIdSchema }),

  /** From a global master with opportunistic work waiting, which wants to hear of measured use as it changes. */
  message("IdleRoomDemand", { isWanted: z.boolean() }),
  /** From a local master to its nodes: Flex's penalty. */
  message("PenaltyUpdate", { penalty: z.number().min(1) }),
] as const;
