import { z } from "zod";
import { softwareShape } from "../../compat/release.ts";
import { quotaSchema, stateSchema, taskRecordSchema } from "../../ledger/records.ts";
import { moveProgressSchema } from "../../moves.ts";
import { nodeViewSchema } from "../../node-view.ts";
import { choiceSchema } from "../../offer.ts";
import { resourcesSchema } from "../../resources.ts";
import { needsSchema } from "../../spec/job.ts";
import { countSchema, durationMsSchema, jobIdSchema, nameSchema } from "../../spec/scalars.ts";
import { moveCostSchema, stayIdSchema, taskIdSchema } from "../../stay.ts";
import { message } from "./define.ts";
import { standInRolesSchema } from "./session.ts";

/** Why a job's pending tasks have not started, as far as its queue knows. The nodes' verdicts say the rest. */
const waitSchema = z.discriminatedUnion("kind", [
  z.object({ kind: z.literal("after"), jobs: z.array(jobIdSchema) }),
  z.object({ kind: z.literal("back-off"), remainingMs: durationMsSchema }),
  z.object({ kind: z.literal("placing") }),
  /** One of the job's options holds it back. */
  z.object({ kind: z.literal("option"), detail: z.string() }),
  z.object({
    kind: z.literal("room"),
    jobsAhead: countSchema,
    /** Cells where only the reserve for short jobs is left, which this job may not use. */
    reservedCells: z.array(nameSchema),
    /** Nodes that the job avoids, because its tasks failed there. */
    barredNodes: z.array(nameSchema),
  }),
]);
export type Wait = z.infer<typeof waitSchema>;

/** Safe for viewers: it leaves out the job's environment. */
const jobSummarySchema = z.object({
  id: jobIdSchema,
  name: nameSchema.optional(),
  queue: nameSchema,
  type: z.enum(["batch", "service"]),
  /** The command, image or duration, shortened for display. */
  work: z.string(),
  needs: needsSchema,
  state: stateSchema,
  count: countSchema,
  tasks: z.record(stateSchema, countSchema),
  submittedAtMs: z.number(),
  endedAtMs: z.number().optional(),
  /** Why it was cancelled. Tasks that have no record, or a pending one, are then cancelled too. */
  cancellation: z.string().optional(),
});
export type JobSummary = z.infer<typeof jobSummarySchema>;

const moveSchema = z.object({
  task: taskIdSchema,
  from: nameSchema,
  /** Where it went, or in a dry run would go. Absent if the move failed, and `problem` says why. */
  to: nameSchema.optional(),
  problem: z.string().optional(),
  predicted: moveCostSchema.optional(),
  measured: moveCostSchema.optional(),
});
export type Move = z.infer<typeof moveSchema>;

/** `to` is absent until a target has reserved room, and `progress` if the source is of release 0.1.0. */
const moveUnderWaySchema = moveSchema
  .pick({ task: true, from: true, to: true })
  .extend({ progress: moveProgressSchema.optional() });
export type MoveUnderWay = z.infer<typeof moveUnderWaySchema>;

/** A job that nodes have tasks of, and that the ledger does not know. */
const orphanSchema = z.object({ job: jobIdSchema, running: countSchema, ended: countSchema });
export type Orphan = z.infer<typeof orphanSchema>;

/** Jobs that a queue knows of but cannot run. Each list holds the first hundred. */
const unaccountedShape = {
  orphans: z.array(orphanSchema).optional(),
  /** Their records are damaged or of a later release, so they are neither run nor stopped. */
  unreadable: z.array(z.object({ job: z.string(), problem: z.string() })).optional(),
};
export type Unaccounted = z.infer<z.ZodObject<typeof unaccountedShape>>;

export const outputStreamSchema = z.enum(["stdout", "stderr"]);
export type OutputStream = z.infer<typeof outputStreamSchema>;

/** Anyone with credentials may ask these. They change nothing, and may be repeated until they are answered. */
export const queryMessages = [
  /** To `groups.anyGlobalMaster`. */
  message("ClusterQuery", {}),
  /** To `groups.master`. */
  message("NodesQuery", { offset: countSchema }),
  /** These three go to `groups.queue`. */
  message("QueueQuery", { queue: nameSchema }),
  /** Newest first. `match` keeps the jobs with that name, that id, or an id that starts so. */
  message("JobsQuery", { queue: nameSchema, match: z.string().optional(), offset: countSchema, limit: countSchema }),
  message("JobQuery", {
    queue: nameSchema,
    job: jobIdSchema,
    want: z.discriminatedUnion("kind", [
      /** At once: the summary, the wait, and a page of task records from this index on. */
      z.object({ kind: z.literal("page"), offset: countSchema, limit: countSchema }),
      /** The summary when the job has ended, or after `withinMs`. */
      z.object({ kind: z.literal("end"), withinMs: durationMsSchema }),
      /** A page of the records that changed since `cursor`, as soon as there are any, or after `withinMs`. */
      z.object({ kind: z.literal("changes"), cursor: z.string().optional(), withinMs: durationMsSchema }),
    ]),
  }),
  /** To `groups.bulk`. Answered as soon as there is data or the output has ended, or after `withinMs`. */
  message("OutputQuery", {
    stay: stayIdSchema,
    offsets: z.record(outputStreamSchema, countSchema),
    withinMs: durationMsSchema,
  }),
] as const;

/** From submitters, to a node unless it says otherwise. Each is repeated, with one envelope id, until it is `done`. */
export const commandMessages = [
  message("MigrateCommand", { task: taskIdSchema, to: nameSchema.optional() }),
  message("DrainCommand", { undo: z.boolean() }),
  message("RebalanceCommand", { dryRun: z.boolean() }),
  /** To `groups.master`, if it has the capability `remove-node`. */
  message("RemoveNodeCommand", {
    node: nameSchema,
    /** From the last answer, so that a repeat leaves alone a machine that has taken the name since. */
    revision: countSchema.optional(),
  }),
] as const;

const outputChunkSchema = z.object({
  data: z.instanceof(Uint8Array),
  /** Bytes before `data` that the cap dropped. */
  skippedBytes: countSchema,
  nextOffset: countSchema,
  ended: z.boolean(),
});

/** An answer carries the envelope id of its question. */
export const answerMessages = [
  message("ClusterResponse", {
    cells: z.array(z.object({ name: nameSchema, master: nameSchema.optional() })),
    queues: z.array(z.object({ name: nameSchema, share: z.number().optional() })),
    globalMasters: z.array(nameSchema),
    /** Those that hold a lease. A global master has no `cell`. */
    masters: z.array(z.object({ name: nameSchema, cell: nameSchema.optional(), ...softwareShape })).optional(),
    warnings: z.array(z.string()).optional(),
  }),
  message("NodesResponse", {
    nodes: z.array(nodeViewSchema),
    total: countSchema,
    /** One for each of `nodes`. */
    details: z
      .array(z.object({ release: z.string(), warnings: z.array(z.string()), standIn: standInRolesSchema.optional() }))
      .optional(),
    /** Of the cell as a whole. */
    warnings: z.array(z.string()).optional(),
  }),
  message("QueueResponse", {
    master: nameSchema,
    use: resourcesSchema,
    /** Of the whole cluster. */
    capacity: resourcesSchema,
    runningTasks: countSchema,
    pendingTasks: countSchema,
    /** Set if the queue has a quota: the quota, and what its unfinished jobs ask for. */
    quota: z.object({ limit: quotaSchema, asked: quotaSchema }).optional(),
    ...unaccountedShape,
  }),
  message("JobsResponse", { jobs: z.array(jobSummarySchema), total: countSchema, ...unaccountedShape }),
  /** It shows only what the ledger holds. `job` is absent if the queue has no such job, or has not read it yet. */
  message("JobResponse", {
    job: jobSummarySchema.optional(),
    wait: waitSchema.optional(),
    /** What its options and preemptions are doing to it, in words. Sent with the first page. */
    notes: z.array(z.string()).optional(),
    /** The first hundred that have a target. Sent with the first page. */
    moves: z.array(moveUnderWaySchema).optional(),
    /** The request that its measured use calls for. Sent with the first page. */
    recommendation: resourcesSchema.optional(),
    /** The latest negotiation of one of its tasks that this master has heard of. Sent with the first page. */
    choice: choiceSchema.optional(),
    tasks: z.array(taskRecordSchema),
    /** More records are ready now. */
    more: z.boolean(),
    /** For `changes`. After a change of master it starts over, so a record may come twice. */
    cursor: z.string().optional(),
  }),
  /** `output` is absent if the node no longer has it. */
  message("OutputResponse", { output: z.record(outputStreamSchema, outputChunkSchema).optional() }),
  /** `underWay` is a move that the command waits for. */
  message("MoveReport", { done: z.boolean(), moves: z.array(moveSchema), underWay: moveUnderWaySchema.optional() }),
  /** `removing` lasts until the node's lease has run out and the ledger has freed its name. Then it is `absent`. */
  message("RemoveNodeResponse", { status: z.enum(["alive", "removing", "absent"]), revision: countSchema.optional() }),
  /** In place of any answer, from an agent that cannot do its job. Older clients drop it, and hear only silence. */
  message("ErrorResponse", { problem: z.string() }),
] as const;
