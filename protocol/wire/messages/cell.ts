import { z } from "zod";
import { nodeViewSchema, refusalSchema } from "../../node-view.ts";
import { choiceSchema } from "../../offer.ts";
import { resourcesSchema } from "../../resources.ts";
import { needsSchema, taskSpecSchema, workSchema } from "../../spec/job.ts";
import { countSchema, durationMsSchema, jobIdSchema, nameSchema } from "../../spec/scalars.ts";
import { placedStaySchema, stayIdSchema, stayReportSchema, stopReasonSchema, tenancySchema } from "../../stay.ts";
import { message } from "./define.ts";

const launchSchema = z.object({
  index: countSchema,
  attempt: countSchema,
  /** Where the global master's view shows room. A negotiation may find a better node. */
  node: nameSchema,
  /** Set where it differs from the job's. */
  work: workSchema.optional(),
  avoid: z.array(nameSchema).optional(),
  /** The node has no room, and is asked to make some by moving other work away. */
  forced: z.boolean().optional(),
  preemptions: countSchema.optional(),
});
export type Launch = z.infer<typeof launchSchema>;

const shareSchema = z.object({ queue: nameSchema, keep: resourcesSchema, elsewhere: resourcesSchema });
/** A queue has its share when its use here and `elsewhere` comes to `keep` of any one resource. */
export type Share = z.infer<typeof shareSchema>;

/** What a global master is waiting for. The local master offers freed room to the most urgent first. */
const demandSchema = z.object({
  /** No waiting task asks for less. */
  least: resourcesSchema,
  /** The first waiting jobs: of each queue, one that is short and one that is not. */
  heads: z.array(
    z.object({ priority: countSchema, rank: z.number(), short: z.boolean(), share: shareSchema.optional() }),
  ),
});
export type Demand = z.infer<typeof demandSchema>;

/** What travels in sessions: between a node and its local master, and between that and each global master. */
export const cellMessages = [
  /** From a node. Until one comes with `complete`, they list every stay that it has; later ones list changes. */
  message("NodeUpdate", {
    node: nodeViewSchema,
    stays: z.array(z.object({ report: stayReportSchema, tenancy: tenancySchema.optional() })),
    complete: z.boolean(),
  }),

  /**
   * From a global master, which now owns the queue; `term` is the revision of its claim in the journal.
   * From a local master: another has claimed it since.
   */
  message("QueueClaim", { queue: nameSchema, term: countSchema }),
  message("LaunchRequest", {
    job: jobIdSchema,
    jobName: nameSchema.optional(),
    spec: taskSpecSchema,
    placement: z.enum(["match", "negotiate"]),
    short: z.boolean(),
    estimateMs: durationMsSchema.optional(),
    launches: z.array(launchSchema),
  }),
  message("DemandUpdate", { demand: demandSchema.optional() }),
  /** Keeps a node's room, as it frees, for one task of the job. Without `node`, gives up all of the job's holds. */
  message("HoldRequest", {
    job: jobIdSchema,
    queue: nameSchema,
    resources: resourcesSchema,
    node: nameSchema.optional(),
  }),
  message("PreemptionRequest", {
    job: jobIdSchema,
    queue: nameSchema,
    needs: needsSchema,
    /** Tasks to make room for, and how many of them the queue's share covers. */
    count: countSchema,
    withinShare: countSchema,
    /** Furthest over its share first. */
    from: z.array(shareSchema),
  }),
  message("PreemptionResponse", { job: jobIdSchema, granted: countSchema, victims: z.array(stayIdSchema) }),
  /** From a local master: the stay must give way as its job says. A shrinking one gives up `cpuMillis`. */
  message("YieldRequest", { stay: stayIdSchema, cpuMillis: z.number(), mayMove: z.boolean() }),
  /** From a local master to a node, which applies it to tasks that would move in: no master sees those coming. */
  message("NodeRestriction", { isBarred: z.boolean(), hold: nodeViewSchema.shape.hold }),
  message("NodeSuspicion", { node: nameSchema, job: jobIdSchema }),

  /** These three go from a global master to the local master, and on to the node. */
  message("StopRequest", { stay: stayIdSchema, node: nameSchema, reason: stopReasonSchema }),
  message("StayQuery", {
    stay: stayIdSchema,
    queue: nameSchema,
    node: nameSchema.optional(),
    /** Copies of the task may overlap, so the stay may be called silent while its node still has a lease. */
    mayOverlap: z.boolean().optional(),
  }),
  /** The ledger has these endings and departures. */
  message("ReportsRecorded", { ended: z.array(placedStaySchema), departing: z.array(placedStaySchema) }),

  /** From a local master. The first of a session hold every node; later ones only those that changed. */
  message("CellUpdate", {
    /** `slot` numbers the cell's nodes, and decides their partition. */
    nodes: z.array(z.object({ slot: countSchema, node: nodeViewSchema })),
    /** The receiver's own partition is the nodes whose slot leaves `index` when divided by `count`. */
    partition: z.object({ index: countSchema, count: countSchema }),
    /** How many launches of this session the figures include. */
    launchesSeen: countSchema,
    /** CPU that jobs which are not short may still take. Absent without a reserve. */
    longRoomMillis: z.number().optional(),
    /** CPU that can be launched before few nodes may have room for some request. Absent while all are alike. */
    slackMillis: z.number().optional(),
    queueUse: z.array(z.object({ queue: nameSchema, resources: resourcesSchema })),
    /** The rank of the lowest priority among the tasks that may be preempted, or 0 if there are none. */
    lowestPriority: countSchema,
    reports: z.array(stayReportSchema),
    refusals: z.array(z.object({ stay: stayIdSchema, queue: nameSchema, node: nameSchema, refusal: refusalSchema })),
    /** For attempts that have just started: the time spent choosing and awaiting the node, and on whose partition. */
    allocations: z.array(
      z.object({
        stay: stayIdSchema,
        negotiationMs: durationMsSchema,
        borrowed: z.boolean(),
        choice: choiceSchema.optional(),
      }),
    ),
  }),
] as const;
