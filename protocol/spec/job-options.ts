import { z } from "zod";
import { limits } from "../limits.ts";
import type { Resources } from "../resources.ts";
import { parseConstraint } from "./constraints.ts";
import {
  booleanField,
  bytesField,
  choiceField,
  commandField,
  durationField,
  field,
  fractionField,
  integerField,
  listField,
  nameField,
  numberField,
  partialResourcesField,
  positiveDurationField,
} from "./fields.ts";
import { type JobSpec, PREEMPTION_MODES, type TaskSpec } from "./job.ts";

// The keys of a job file that most jobs never need. Each switches on one module of agents/plugins/.

const healthField = z
  .strictObject({
    http: field((text) => text)
      .refine(
        (url) => /^https?:\/\/\S+$/.test(url) && URL.canParse(url),
        "must be a URL like http://127.0.0.1:8080/health",
      )
      .optional(),
    command: commandField.optional(),
    every: positiveDurationField.default(5_000),
    failures: integerField(1, 100).default(3),
    startWithin: durationField.default(30_000),
  })
  .refine(({ http, command }) => http === undefined || command === undefined, "takes http or command, not both");

const phaseField = z
  .strictObject({ resource: nameField, command: commandField.optional(), duration: durationField.optional() })
  .refine(
    ({ command, duration }) => (command === undefined) !== (duration === undefined),
    "needs a command or a duration",
  );

export const jobOptionsShape = {
  prefer: listField(field(parseConstraint))
    .refine((list) => list.length <= limits.constraintsPerJob, `has over ${limits.constraintsPerJob} constraints`)
    .optional(),
  spread: nameField.optional(),
  preemption: choiceField(PREEMPTION_MODES).optional(),
  health: healthField.optional(),
  maxUnavailable: integerField(1).optional(),
  replaces: nameField.optional(),
  restartRisk: fractionField.refine((risk) => risk > 0 && risk < 1, "must be between 0 and 1").optional(),
  opportunistic: booleanField.optional(),
  autoSize: z.strictObject({ min: partialResourcesField.optional(), max: partialResourcesField.optional() }).optional(),
  elastic: z
    .strictObject({ memory: bytesField, slowdown: numberField.refine((factor) => factor >= 1, "must be at least 1") })
    .optional(),
  phases: z.array(phaseField).min(1).max(limits.phasesPerTask).optional(),
};
export type JobOptions = z.output<z.ZodObject<typeof jobOptionsShape>>;

/** In `problem`, another key stands in braces, as `{key}` or `{key: value}`, to be spelt as the user would write it. */
export type Conflict = [key: string | undefined, problem: string];

/** The ordinary keys that options depend on. */
interface Basics {
  readonly type: TaskSpec["type"];
  readonly count: number;
  readonly priority: TaskSpec["priority"];
  readonly onDisconnect: TaskSpec["onDisconnect"];
  readonly preemptible: boolean;
  readonly resources: Resources;
  readonly migration?: string;
  readonly estimate?: number;
  readonly command?: unknown;
  readonly vm?: unknown;
  readonly quality?: unknown;
}

const IDLENESS_CHOOSES = "cannot go with {opportunistic}, which takes idle room wherever it is";
const BROKER_CHOOSES = "cannot go with {quality}, under which a broker chooses the node";

export function findOptionConflict(job: JobOptions & Basics): Conflict | undefined {
  const { health, phases, elastic, opportunistic } = job;
  const isService = job.type === "service";
  const rules: [isBroken: unknown, key: keyof JobOptions, problem: string][] = [
    [health && !isService, "health", "is for {type: service}"],
    [job.maxUnavailable !== undefined && !isService, "maxUnavailable", "is for {type: service}"],
    [job.replaces !== undefined && !isService, "replaces", "is for {type: service}"],
    [health && (job.command || job.vm) && !health.http && !health.command, "health", "needs http or command"],
    [job.preemption && !job.preemptible, "preemption", "cannot go with {preemptible: false}"],
    [job.preemption && job.priority === "production", "preemption", "does nothing: production is never preempted"],
    [
      job.preemption === "kill" && job.onDisconnect === "wait",
      "preemption",
      "kill runs a task again, which {onDisconnect: wait} forbids",
    ],
    [opportunistic && !job.preemptible, "opportunistic", "cannot go with {preemptible: false}"],
    [opportunistic && job.priority === "production", "opportunistic", "cannot go with {priority: production}"],
    [
      opportunistic && job.onDisconnect === "wait",
      "opportunistic",
      "restarts tasks, which {onDisconnect: wait} forbids",
    ],
    [
      opportunistic && job.resources.countableMillis,
      "opportunistic",
      "can use only cpu and memory, which are measured",
    ],
    [
      opportunistic && (job.migration ?? "never") !== "never",
      "opportunistic",
      "is evicted, not moved: drop {migration}",
    ],
    [job.restartRisk && job.onDisconnect === "wait", "restartRisk", "cannot go with {onDisconnect: wait}"],
    [
      job.restartRisk && job.count > limits.tasksWithBackups,
      "restartRisk",
      `takes at most ${limits.tasksWithBackups} tasks`,
    ],
    [job.restartRisk && job.spread, "spread", "cannot go with {restartRisk}, which spreads over racks by itself"],
    [job.restartRisk && job.prefer, "prefer", "cannot go with {restartRisk}, which chooses nodes by rack alone"],
    [job.quality && job.restartRisk, "restartRisk", BROKER_CHOOSES],
    [job.quality && job.spread, "spread", BROKER_CHOOSES],
    [job.quality && job.prefer, "prefer", BROKER_CHOOSES],
    [opportunistic && job.spread, "spread", IDLENESS_CHOOSES],
    [opportunistic && job.prefer, "prefer", IDLENESS_CHOOSES],
    [opportunistic && job.quality, "opportunistic", BROKER_CHOOSES],
    [job.autoSize && job.vm, "autoSize", "cannot resize a VM"],
    [elastic && job.estimate === undefined, "elastic", "needs an estimate, to know whether starting small ends sooner"],
    [elastic && elastic.memory >= job.resources.memoryBytes, "elastic", "needs a memory under resources.memory"],
    [elastic && isService, "elastic", "is for {type: batch}"],
    [phases && isService, "phases", "is for {type: batch}"],
    [phases && (job.migration ?? "never") !== "never", "phases", "cannot move, so it needs {migration: never}"],
    [phases && new Set(phases.map(({ command }) => !command)).size > 1, "phases", "cannot mix commands and durations"],
  ];
  const [, key, problem = ""] = rules.find(([isBroken]) => isBroken) ?? [];
  if (key) return [key, problem];
  // Each of these decides for itself how much room a task holds, or where.
  const [first, second] = (["opportunistic", "restartRisk", "autoSize", "elastic", "phases"] as const).filter(
    (name) => job[name],
  );
  if (second) return [second, `cannot go with {${first}}`];
  const isReshaped = first === "opportunistic" || first === "phases";
  return isReshaped && job.preemption ? ["preemption", `cannot go with {${first}}`] : undefined;
}

export function taskOptionsOf({ prefer, preemption, health, maxUnavailable, ...job }: JobOptions): Partial<TaskSpec> {
  return withoutUndefined({
    preferences: prefer,
    spread: job.spread,
    preemption,
    maxUnavailable: maxUnavailable ?? (job.replaces === undefined ? undefined : 1),
    health: health && {
      url: health.http,
      argv: health.command,
      everyMs: health.every,
      failures: health.failures,
      startWithinMs: health.startWithin,
    },
    opportunistic: job.opportunistic || undefined,
    hasSoftMemory: job.autoSize && true,
    phases: job.phases?.map(({ resource }) => resource),
  });
}

export function jobOptionsOf({ replaces, restartRisk, autoSize, elastic }: JobOptions): Partial<JobSpec> {
  return withoutUndefined({
    replaces,
    restartRisk,
    autoSize: autoSize && {
      min: { cpuMillis: autoSize.min?.cpuMillis, memoryBytes: autoSize.min?.memoryBytes },
      max: { cpuMillis: autoSize.max?.cpuMillis, memoryBytes: autoSize.max?.memoryBytes },
    },
    elastic: elastic && { memoryBytes: elastic.memory, slowdown: elastic.slowdown },
  });
}

/** An option that is not used adds nothing to any message. */
function withoutUndefined<T extends object>(fields: T): Partial<T> {
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined)) as Partial<T>;
}
