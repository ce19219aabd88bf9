import { z } from "zod";
import { moveProfileSchema, moveProgressSchema } from "./moves.ts";
import { resourcesSchema } from "./resources.ts";
import { prioritySchema, taskSpecSchema } from "./spec/job.ts";
import { countSchema, durationMsSchema, jobIdSchema, nameSchema } from "./spec/scalars.ts";

export const taskIdSchema = z.object({ job: jobIdSchema, index: countSchema });
export type TaskId = z.infer<typeof taskIdSchema>;

/** Only a global master raises `attempt`. Only the node that owns the task raises `move`. */
export interface Epoch {
  readonly attempt: number;
  readonly move: number;
}

/** One stay of a task on a node. */
export const stayIdSchema = taskIdSchema.extend({ attempt: countSchema, move: countSchema });
export type StayId = z.infer<typeof stayIdSchema>;

export const placedStaySchema = stayIdSchema.extend({ node: nameSchema });

export function compareEpochs(left: Epoch, right: Epoch): number {
  return left.attempt - right.attempt || left.move - right.move;
}

/** Safe as a file name. */
export function stayKey({ job, index, attempt, move }: StayId): string {
  return `${job}.${index}.${attempt}.${move}`;
}

const placeSchema = z.object({ cell: nameSchema, node: nameSchema });
export type Place = z.infer<typeof placeSchema>;

/** Everything a node keeps about a stay, and gets back from its driver after a restart. */
export const assignmentSchema = z.object({
  stay: stayIdSchema,
  spec: taskSpecSchema,
  /** Run time that earlier stays of this attempt carry over, after a live or checkpoint move. */
  progressMs: durationMsSchema,
  /** How long the whole task is expected to take. */
  estimateMs: durationMsSchema.optional(),
  /** How often the task has been preempted so far. */
  preemptions: countSchema.optional(),
  /** The GPUs that its node has given it, by number. */
  devices: z.array(countSchema).optional(),
});
export type Assignment = z.infer<typeof assignmentSchema>;

export const stopReasonSchema = z.enum([
  "cancelled",
  "timed-out",
  "preempted",
  "superseded",
  "evicted",
  "unhealthy",
  "shutdown",
]);
export type StopReason = z.infer<typeof stopReasonSchema>;

export const endingSchema = z.object({
  cause: z.enum([
    ...stopReasonSchema.options,
    "exited",
    "out-of-memory",
    "start-failed",
    /** The node lost its lease, and the job says `onDisconnect: stop`. */
    "lease-expired",
    /** It vanished with no exit code, as in a reboot. */
    "lost",
    "migrated",
  ]),
  /** As a shell gives it: 128 + n after signal n, 127 for a missing command. */
  exitCode: z.number().int().optional(),
  detail: z.string().optional(),
  ranMs: durationMsSchema,
  cpuMs: durationMsSchema.optional(),
  peakMemoryBytes: z.number().optional(),
});

/** As a node reports it. The ledger stores no more than `endingSchema`. */
const reportedEndingSchema = endingSchema.extend({
  /** With `lost`: its node could not start it, by a fault of the node's own. None of the task's code has run. */
  neverStarted: z.literal(true).optional(),
});
export type Ending = z.infer<typeof reportedEndingSchema>;

export type Outcome = "succeeded" | "failed" | "migrated" | "preempted" | "lost" | "cancelled";

const OUTCOME_OF_CAUSE: Record<Ending["cause"], Outcome> = {
  exited: "failed",
  "out-of-memory": "failed",
  "start-failed": "failed",
  "timed-out": "failed",
  unhealthy: "failed",
  cancelled: "cancelled",
  preempted: "preempted",
  evicted: "preempted",
  superseded: "lost",
  shutdown: "lost",
  "lease-expired": "lost",
  lost: "lost",
  migrated: "migrated",
};

/** Only `failed` costs a retry. */
export function outcomeOf({ cause, exitCode }: Ending): Outcome {
  return cause === "exited" && exitCode === 0 ? "succeeded" : OUTCOME_OF_CAUSE[cause];
}

export const moveCostSchema = z.object({
  bytes: z.number().nonnegative(),
  durationMs: durationMsSchema,
  downtimeMs: durationMsSchema,
});
export type MoveCost = z.infer<typeof moveCostSchema>;

/** The problem of a move whose task is on its target. Clients match this text, so it must not change. */
export const ALREADY_THERE = "it is already there";

export const departureSchema = z.object({
  to: placeSchema,
  /** The `move` of the stay at the target. */
  move: countSchema,
  forced: z.boolean(),
  predicted: moveCostSchema,
  measured: moveCostSchema.optional(),
});
export type Departure = z.infer<typeof departureSchema>;

/** What the local master needs to account for a stay and to choose victims. */
export const tenancySchema = z.object({
  queue: nameSchema,
  /** What it holds now. */
  resources: resourcesSchema,
  priority: prioritySchema,
  /** What preempting it frees. Absent if it may not be preempted. */
  gives: z.enum(["all", "cpu", "some-cpu"]).optional(),
  graceMs: durationMsSchema,
  preemptions: countSchema,
  devices: z.array(countSchema).optional(),
});
export type Tenancy = z.infer<typeof tenancySchema>;

const GIVES = { kill: "all", suspend: "cpu", shrink: "some-cpu" } as const;

/** `yieldedToMillis` is the CPU that a preemption has left it. */
export function tenancyOf({ spec, preemptions = 0, devices }: Assignment, yieldedToMillis?: number): Tenancy {
  const { queue, resources, priority, graceMs, preemption = "kill" } = spec;
  // An at-most-once task cannot be killed and restarted. Preempting an opportunistic task would free nothing.
  const mayYield = spec.preemptible && !spec.opportunistic && (spec.onDisconnect !== "wait" || preemption !== "kill");
  return {
    queue,
    resources: yieldedToMillis === undefined ? resources : { ...resources, cpuMillis: yieldedToMillis },
    priority,
    gives: mayYield && priority !== "production" ? GIVES[preemption] : undefined,
    graceMs: preemption === "kill" ? graceMs : 0,
    preemptions,
    devices,
  };
}

/** Conditions of a running stay, each absent in the normal case. */
export const conditionShape = {
  /** Its job has a health check, which it has not passed yet or has since failed. */
  isUnready: z.boolean().optional(),
  /** It has been preempted down to this much CPU, or suspended if that is 0, until there is room again. */
  yieldedToMillis: z.number().optional(),
};

/** The state of one stay. It travels from its node, through the local master, to the owner of its queue. */
export const stayReportSchema = z.object({
  stay: stayIdSchema,
  node: nameSchema,
  queue: nameSchema,
  /**
   * `silent`: its node stopped answering, and its lease has run out; it may still be running.
   * `absent`: the node does not have it, and never will.
   */
  phase: z.enum(["running", "ended", "silent", "absent"]),
  ending: reportedEndingSchema.optional(),
  /** Set from just before a hand-over, so that masters know where to look if this node falls silent. */
  departure: departureSchema.optional(),
  /** A move has room reserved there. It is only for display and advice, and never stored. */
  movingTo: placeSchema.extend({ progress: moveProgressSchema.optional() }).optional(),
  /** What its own moves have shown, for the other tasks of its job. It is never stored. */
  profile: moveProfileSchema.optional(),
  ...conditionShape,
});
export type StayReport = z.infer<typeof stayReportSchema>;
