import { z } from "zod";
import { capabilitiesSchema } from "../compat/release.ts";
import { limits } from "../limits.ts";
import { resourcesSchema } from "../resources.ts";
import { constraintSchema } from "./constraints.ts";
import { optionShapes } from "./job-options.ts";
import { countSchema, durationMsSchema, jobIdSchema, nameSchema } from "./scalars.ts";

export const PRIORITIES = ["production", "batch", "best-effort"] as const;
export const prioritySchema = z.enum(PRIORITIES);
export type Priority = z.infer<typeof prioritySchema>;

/** 0 is the highest. */
export function rankOfPriority(priority: Priority): number {
  return PRIORITIES.indexOf(priority);
}

export const migrationSchema = z.enum(["restart", "checkpoint", "live", "never"]);
export type Migration = z.infer<typeof migrationSchema>;

/** What a synthetic task pretends to use over its run time. Without a pattern it uses what it requested. */
const usePatternSchema = z.discriminatedUnion("kind", [
  z.object({
    kind: z.literal("series"),
    intervalMs: durationMsSchema.positive(),
    /** One sample per interval; the last one stands until the task ends. */
    samples: z.array(resourcesSchema).min(1),
  }),
  z.object({
    kind: z.literal("spikes"),
    base: resourcesSchema,
    peak: resourcesSchema,
    /** Means of exponential distributions, drawn from the task's identity. */
    everyMs: durationMsSchema.positive(),
    lastingMs: durationMsSchema.positive(),
  }),
]);
export type UsePattern = z.infer<typeof usePatternSchema>;

const commandWorkSchema = z.object({
  kind: z.literal("command"),
  argv: z.array(z.string()).min(1),
  env: z.record(z.string(), z.string()),
  /** With `optional`, a node that lacks the folder uses a fresh one instead of failing the task. */
  workdir: z.object({ path: z.string(), optional: z.boolean() }).optional(),
  ...optionShapes("commandWork"),
});
export type CommandWork = z.infer<typeof commandWorkSchema>;

const vmWorkSchema = z.object({
  kind: z.literal("vm"),
  image: z.string(),
  format: z.enum(["raw", "qcow2"]),
  readOnly: z.boolean(),
});
export type VmWork = z.infer<typeof vmWorkSchema>;

const syntheticWorkSchema = z.object({
  kind: z.literal("synthetic"),
  /** Absent: runs until it is stopped. */
  durationMs: durationMsSchema.optional(),
  exitCode: countSchema,
  use: usePatternSchema.optional(),
  ...optionShapes("syntheticWork"),
});

/** What a task does. Only drivers look inside; no scheduling decision may. */
export const workSchema = z.discriminatedUnion("kind", [commandWorkSchema, vmWorkSchema, syntheticWorkSchema]);
export type Work = z.infer<typeof workSchema>;

/** What placement needs to know of a task. It holds no secret, so brokers and viewers may see it. */
export const needsSchema = z.object({
  resources: resourcesSchema,
  constraints: z.array(constraintSchema).max(limits.constraintsPerJob),
  priority: prioritySchema,
  ...optionShapes("needs"),
  /** Capabilities that every agent which handles the task must have. */
  requires: capabilitiesSchema.optional(),
});
export type Needs = z.infer<typeof needsSchema>;

/** What a node needs to run one task of a job. */
export const taskSpecSchema = needsSchema.extend({
  queue: nameSchema,
  type: z.enum(["batch", "service"]),
  timeoutMs: durationMsSchema.optional(),
  graceMs: durationMsSchema,
  migration: migrationSchema,
  /** How fast the task rewrites its memory, for predicting the cost of a live move. */
  dirtyBytesPerSecond: z.number().nonnegative().optional(),
  preemptible: z.boolean(),
  onDisconnect: z.enum(["replace", "stop", "wait"]),
  work: workSchema,
  ...optionShapes("task"),
});
export type TaskSpec = z.infer<typeof taskSpecSchema>;

export const jobSpecSchema = z.object({
  name: nameSchema.optional(),
  count: countSchema.min(1).max(limits.tasksPerJob),
  estimateMs: durationMsSchema.optional(),
  retries: countSchema,
  /** Opts in to second copies of tasks that run far longer than their peers, and longer than this. */
  copyStragglersAfterMs: durationMsSchema.optional(),
  task: taskSpecSchema,
  /** For synthetic tasks that differ in length: one duration per task. */
  durationsMs: z.array(durationMsSchema).optional(),
  ...optionShapes("job"),
});
export type JobSpec = z.infer<typeof jobSpecSchema>;

const jobRefSchema = z.object({ id: jobIdSchema, queue: nameSchema });
export type JobRef = z.infer<typeof jobRefSchema>;

/** A job as the ledger stores it. */
export const jobSchema = z.object({
  id: jobIdSchema,
  /** By the client's wall clock: shown to users, and never trusted for a time-out. */
  submittedAtMs: z.number(),
  after: z.array(jobRefSchema).max(limits.parentsPerJob),
  spec: jobSpecSchema,
});
export type Job = z.infer<typeof jobSchema>;

/** The work of one task, where it differs from its job's. */
export function ownWorkOf(spec: JobSpec, index: number): Work | undefined {
  const durationMs = spec.durationsMs?.[index];
  const { work } = spec.task;
  return durationMs !== undefined && work.kind === "synthetic" ? { ...work, durationMs } : undefined;
}

export function needsOf({ resources, constraints, priority, preferences, opportunistic, requires }: Needs): Needs {
  if (!(preferences || opportunistic || requires)) return { resources, constraints, priority };
  return { resources, constraints, priority, preferences, opportunistic, requires };
}

const ID_ALPHABET = "abcdefghjkmnpqrstvwxyz0123456789";
const ID_LETTERS = 22;
const ID_LENGTH = 10;

/** Starts with a letter, so that no YAML or spreadsheet reads it as a number. `random` gives values in [0, 1). */
export function newJobId(random: () => number): string {
  let id = "";
  while (id.length < ID_LENGTH) id += ID_ALPHABET.charAt(random() * (id === "" ? ID_LETTERS : ID_ALPHABET.length));
  return id;
}
