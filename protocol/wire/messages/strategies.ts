import { z } from "zod";
import { nodeViewSchema } from "../../node-view.ts";
import { needsSchema } from "../../spec/job.ts";
import { countSchema, durationMsSchema, jobIdSchema, nameSchema } from "../../spec/scalars.ts";
import { MAX_STEAL_ATTEMPTS } from "../../spec/strategy-settings.ts";
import { message } from "./define.ts";

const jobShape = { job: jobIdSchema, queue: nameSchema };
/** Queue entries for `count` tasks of a job. Which tasks they are is decided later, by late binding. */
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
    /** The nodes to steal from when this node next runs out of work. */
    victims: victimsSchema.optional(),
  }),
  /** From a global master: the cell's groups should queue `count` more tasks of the job. */
  message("GroupRequest", placeShape),
  /** A node or a cell drops queue entries that it held for the job. */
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
  /** How many of the job's tasks are left to launch. At 0, its queue entries are dropped. */
  message("RemainingTasksUpdate", { job: jobIdSchema, remaining: countSchema }),
  /** Forwarded from one victim to the next, until one has work to steal. */
  message("StealRequest", { thief: nodeViewSchema, victims: victimsSchema }),
  /** The sender's last update brought this one of the cell's `count` partitions up to date. */
  message("PartitionRefresh", { index: countSchema, count: countSchema.min(1) }),
] as const;
