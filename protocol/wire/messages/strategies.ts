import { z } from "zod";
import { nodeViewSchema } from "../../node-view.ts";
import { needsSchema } from "../../spec/job.ts";
import { countSchema, durationMsSchema, jobIdSchema, nameSchema } from "../../spec/scalars.ts";
import { MAX_STEAL_ATTEMPTS } from "../../spec/strategy-settings.ts";
import { message } from "./define.ts";

const jobShape = { job: jobIdSchema, queue: nameSchema };
/** A place in line for `count` tasks of a job, whichever they turn out to be. */
const placeShape = { ...jobShape, needs: needsSchema, short: z.boolean(), count: countSchema };
const victimsSchema = z.array(nameSchema).max(MAX_STEAL_ATTEMPTS);

/** The messages of the placement strategies. Those of probes travel outside sessions, and those of groups inside. */
export const strategyMessages = [
  /** From a global master: the node should hold `count` probes of the job in all, so a repeat adds none. */
  message("ProbeRequest", {
    ...placeShape,
    estimateMs: durationMsSchema,
    remaining: countSchema,
    /** How many nodes have sent the probe back for their long work. Absent if this one may not. */
    refusals: countSchema.optional(),
    /** Whom to steal from, when the node next runs out of work. */
    victims: victimsSchema.optional(),
  }),
  /** From a global master: the cell's groups should queue `count` more tasks of the job. */
  message("GroupRequest", placeShape),
  /** A node or a cell gives up places that it held for the job. */
  message("PlaceReturn", {
    ...jobShape,
    count: countSchema,
    cause: z.discriminatedUnion("kind", [
      z.object({ kind: z.literal("unfit") }),
      z.object({ kind: z.literal("long-work"), refusals: countSchema }),
      z.object({ kind: z.literal("stolen"), thief: nameSchema }),
    ]),
  }),
  /** Late binding: the job's turn has come, and the node has room. The answer is a launch or a denial. */
  message("TaskRequest", {
    ...jobShape,
    node: nameSchema,
    /** From a node: it holds no more probes of the job. */
    isLast: z.boolean().optional(),
  }),
  message("TaskDenial", { job: jobIdSchema, node: nameSchema }),
  /** How many of the job's tasks are left to hand out. At 0, its places in line are withdrawn. */
  message("RemainingTasksUpdate", { job: jobIdSchema, remaining: countSchema }),
  /** Passed from each victim to the next, until one has something to give. */
  message("StealRequest", { thief: nodeViewSchema, victims: victimsSchema }),
  /** The sender's last update brought this one of the cell's `count` partitions up to date. */
  message("PartitionRefresh", { index: countSchema, count: countSchema.min(1) }),
] as const;
