import { z } from "zod";
import { capabilitiesSchema } from "./compat/release.ts";
import { problemSchema } from "./health.ts";
import { formatAmount, resourcesSchema } from "./resources.ts";
import { constraintSchema, formatConstraint } from "./spec/constraints.ts";
import { countSchema, jobIdSchema, nameSchema } from "./spec/scalars.ts";
import { variationSchema } from "./variation.ts";

/** Only a `ready` node takes work. `barred`: it is sick, or a master has blocklisted it for failing tasks. */
export const nodeStateSchema = z.enum(["ready", "draining", "barred", "silent"]);
export type NodeState = z.infer<typeof nodeStateSchema>;

/** A node at one moment. Everyone but the node itself holds a copy that may be stale. */
export const nodeViewSchema = z.object({
  name: nameSchema,
  cell: nameSchema,
  state: nodeStateSchema,
  labels: z.record(z.string(), z.string()),
  capacity: resourcesSchema,
  /** Tasks that are arriving or leaving count as present, here and in every sum below. */
  tasks: countSchema,
  requested: resourcesSchema,
  /** Measured demand. A task that is not yet measured counts at its request. */
  used: resourcesSchema,
  /** What gives the mean of `used` and its standard deviation. */
  variation: variationSchema.optional(),
  /** What the node's admission rule counts against its capacity. */
  counted: resourcesSchema,
  /** Set under a rule that admits more requests than the node has room for: how many times as much. */
  overcommit: z.object({ cpu: z.number().min(1), memory: z.number().min(1) }).optional(),
  /** The requests of production tasks, which must fit under every rule. */
  production: resourcesSchema,
  /** The part of `counted` that waiting will not free: services. */
  lasting: resourcesSchema,
  /** How much of each GPU is taken, in thousandths. */
  gpuMillis: z.array(z.number()).optional(),
  /** The requests of opportunistic tasks, which are in `used` but in no other sum. */
  opportunistic: resourcesSchema.optional(),
  /** CPU that suspended and shrunk tasks are to get back, before any new task. */
  owedMillis: z.number().optional(),
  /** Under `admission: flex`: tasks that get less than both their demand and their request. */
  unsatisfied: countSchema.optional(),
  /** Room that the local master keeps for one job. */
  hold: z.object({ job: jobIdSchema, resources: resourcesSchema }).optional(),
  /** Those that jobs may require. An agent that passes the view on keeps only those that it has too. */
  capabilities: capabilitiesSchema.optional(),
  /** Set while the node is overloaded and moves nothing away: why. Only people read it. */
  stuck: z.string().optional(),
  /** Set while the node is sick. */
  problems: z.array(problemSchema).optional(),
});
export type NodeView = Readonly<z.infer<typeof nodeViewSchema>>;

export type ViewDraft = { -readonly [Key in keyof NodeView]: NodeView[Key] };

/** A copy to change. Spreading would give views many hidden classes in V8, and slow down all code that reads them. */
export function draftOf(view: NodeView): ViewDraft {
  return {
    name: view.name,
    cell: view.cell,
    state: view.state,
    labels: view.labels,
    capacity: view.capacity,
    tasks: view.tasks,
    requested: view.requested,
    used: view.used,
    variation: view.variation,
    counted: view.counted,
    overcommit: view.overcommit,
    production: view.production,
    lasting: view.lasting,
    gpuMillis: view.gpuMillis,
    opportunistic: view.opportunistic,
    owedMillis: view.owedMillis,
    unsatisfied: view.unsatisfied,
    hold: view.hold,
    capabilities: view.capabilities,
    stuck: view.stuck,
    problems: view.problems,
  };
}

export function amended(view: NodeView, change: Partial<NodeView>): NodeView {
  return Object.assign(draftOf(view), change);
}

const shortage = { resource: z.string(), asked: z.number(), free: z.number() };

export const refusalSchema = z.discriminatedUnion("reason", [
  z.object({ reason: z.literal("constraint"), constraint: constraintSchema, actual: z.string().optional() }),
  /** The task would not fit the empty node. `free` is its capacity. */
  z.object({ reason: z.literal("too-small"), ...shortage }),
  z.object({ reason: z.literal("full"), ...shortage }),
  z.object({ reason: z.literal("production-full"), ...shortage }),
  z.object({ reason: z.literal("short-reserve"), ...shortage }),
  z.object({ reason: z.literal("fragmented"), ...shortage }),
  z.object({ reason: z.literal("owed"), ...shortage }),
  z.object({ reason: z.literal("not-idle"), ...shortage }),
  /** Only for a job with requirements, which no agent of the first release ever hears of. */
  z.object({ reason: z.literal("capability"), capability: z.string() }),
  z.object({ reason: z.literal("held"), job: jobIdSchema }),
  z.object({ reason: z.literal("state"), state: nodeStateSchema }),
  z.object({ reason: z.literal("other"), detail: z.string() }),
]);
export type Refusal = z.infer<typeof refusalSchema>;

/** The refusal holds however long the task waits. */
export function isPermanent({ reason }: Refusal): boolean {
  return reason === "constraint" || reason === "too-small" || reason === "capability";
}

const STATE_TEXT: Record<NodeState, string> = {
  ready: "is ready",
  draining: "is drained and takes no work",
  barred: "is barred for a while, because tasks kept failing on it",
  silent: "does not answer",
};

const SHORTAGE_TEXT = {
  "too-small": "in all",
  full: "free",
  "production-full": "not promised to production tasks",
  "short-reserve": "free outside the cell's reserve for short jobs",
  fragmented: "free on one device or in whole devices",
  owed: "not kept for suspended or shrunk tasks",
  "not-idle": "idle and open to opportunistic work",
};

export function formatRefusal(refusal: Refusal): string {
  switch (refusal.reason) {
    case "constraint": {
      const { constraint, actual } = refusal;
      const has =
        actual === undefined ? "no such label" : formatConstraint({ ...constraint, operator: "=", values: [actual] });
      return `needs ${formatConstraint(constraint)}, has ${has}`;
    }
    case "capability":
      return `it or its cell's master is too old for this job, which requires ${refusal.capability}: upgrade them`;
    case "held":
      return `its free room is held for job ${refusal.job}`;
    case "state":
      return STATE_TEXT[refusal.state];
    case "other":
      return refusal.detail;
    default: {
      const { resource, asked, free, reason } = refusal;
      return `asked ${formatAmount(resource, asked)} ${resource}, ${formatAmount(resource, free)} ${SHORTAGE_TEXT[reason]}`;
    }
  }
}
