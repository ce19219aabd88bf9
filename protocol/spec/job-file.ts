import { z } from "zod";
import { withRequirements } from "../compat/capabilities.ts";
import { limits } from "../limits.ts";
import { countableOf, type Resources } from "../resources.ts";
import { MEBIBYTE, parseDurationMs } from "../units.ts";
import { type Constraint, findContradiction, formatConstraint, parseConstraint } from "./constraints.ts";
import {
  booleanField,
  byteLengthOf,
  choiceField,
  commandField,
  durationField,
  envField,
  field,
  integerField,
  listField,
  nameField,
  partialResourcesField,
  positiveDurationField,
  rateField,
  requestField,
  textField,
  writtenAs,
} from "./fields.ts";
import {
  type JobSpec,
  type Migration,
  migrationSchema,
  PRIORITIES,
  type TaskSpec,
  type UsePattern,
  type Work,
} from "./job.ts";
import {
  type Conflict,
  findOptionConflict,
  JOB_OPTIONS,
  type JobOptions,
  jobOptionsShape,
  optionsIn,
} from "./job-options.ts";
import { findWarnings, type JobWarning } from "./job-warnings.ts";
import type { JobOption } from "./options/define.ts";

export const DEFAULT_QUEUE = "default";
const DEFAULT_VM_MEMORY_BYTES = 128 * MEBIBYTE;
/** Nodes that can run VMs carry this label. */
const HAS_QEMU = parseConstraint("qemu = true");
const TOO_MANY_CONSTRAINTS = `has over ${limits.constraintsPerJob} constraints`;

const absolutePathField = textField
  .refine((path) => path.startsWith("/"), "must be an absolute path, as it is looked up on the node")
  .refine((path) => byteLengthOf(path) <= limits.pathBytes, `is longer than ${limits.pathBytes} bytes`);

/** `auto` starts from the default request. */
const resourcesField = z.unknown().transform((value, context): Resources & { isAuto?: true } => {
  const isAuto = typeof value === "string" && value.trim().toLowerCase() === "auto";
  if (!isAuto && (typeof value !== "object" || Array.isArray(value))) {
    context.addIssue({ code: "invalid_type", expected: "record", input: value });
    return z.NEVER;
  }
  const request = requestField.safeParse(isAuto ? {} : value);
  for (const issue of request.error?.issues ?? []) context.addIssue({ ...issue });
  if (!request.success) return z.NEVER;
  return isAuto ? { ...request.data, isAuto } : request.data;
}) as z.ZodType<Resources & { isAuto?: true }, z.input<typeof requestField> | "auto">;
writtenAs(() => z.union([requestField, z.literal("auto")]), resourcesField);

/** The keys of a job file, before the rules that tie them together. */
export const jobFieldsSchema = z.strictObject({
  name: nameField.optional(),
  command: commandField.optional(),
  vm: z
    .strictObject({
      image: absolutePathField,
      format: choiceField(["raw", "qcow2"]).optional(),
      readOnly: booleanField.default(false),
    })
    .optional(),
  duration: field((text) =>
    /^\s*forever\s*$/i.test(text) ? Number.POSITIVE_INFINITY : parseDurationMs(text),
  ).optional(),
  exitCode: integerField(0, 255).optional(),
  use: partialResourcesField.optional(),
  type: choiceField(["batch", "service"]).default("batch"),
  count: integerField(1, limits.tasksPerJob).default(1),
  resources: resourcesField.prefault({}),
  constraints: listField(field(parseConstraint))
    .refine((list) => list.length <= limits.constraintsPerJob, TOO_MANY_CONSTRAINTS)
    .default([]),
  queue: nameField.default(DEFAULT_QUEUE),
  priority: choiceField(PRIORITIES).default("batch"),
  estimate: durationField.optional(),
  after: listField(nameField)
    .refine((list) => list.length <= limits.parentsPerJob, `names over ${limits.parentsPerJob} jobs`)
    .default([]),
  retries: integerField(0, limits.retries).default(0),
  timeout: positiveDurationField.optional(),
  env: envField.optional(),
  workdir: absolutePathField.optional(),
  migration: choiceField(migrationSchema.options).optional(),
  dirtyRate: rateField.optional(),
  preemptible: booleanField.default(true),
  grace: durationField.default(10_000),
  onDisconnect: choiceField(["replace", "stop", "wait"]).default("replace"),
  copyStragglersAfter: durationField.optional(),
  ...jobOptionsShape,
});
type JobFields = z.output<typeof jobFieldsSchema>;

/** A job as users write it, in a file or as an object. */
export type JobFile = z.input<typeof jobFieldsSchema>;

/** A checked job whose `after` still holds the names or ids that the user wrote. */
export interface JobDraft {
  readonly spec: JobSpec;
  readonly after: readonly string[];
  readonly warnings?: readonly JobWarning[];
}

function constraintsOf({ vm, constraints }: JobFields): Constraint[] {
  const isWritten = constraints.some((constraint) => formatConstraint(constraint) === formatConstraint(HAS_QEMU));
  return vm && !isWritten ? [...constraints, HAS_QEMU] : constraints;
}

/** The first key that does not go with the others, and why. */
function findConflict(job: JobFields): Conflict | undefined {
  const [kind, second] = [
    ...(["command", "vm", "duration"] as const).filter((key) => job[key] !== undefined),
    ...optionsIn(job).flatMap(([key, { definesWork }]) => (definesWork ? [key] : [])),
  ];
  if (kind === undefined) return [undefined, "a job needs one of command, vm or duration"];
  if (second !== undefined) return [second, `cannot go with ${kind}: a job has one of command, vm or duration`];
  const syntheticOnly = (["exitCode", "use"] as const).find((key) => job[key] !== undefined);
  if (syntheticOnly && kind !== "duration") return [syntheticOnly, "is for synthetic tasks, which have a duration"];
  if (job.migration === "live" && kind === "command") {
    return ["migration", "a command cannot move live; use checkpoint or restart"];
  }
  if (job.migration === "checkpoint" && kind === "vm") return ["migration", "a VM moves live or by restart"];
  if (job.onDisconnect === "wait" && job.migration === "restart") {
    return ["migration", "restart would run the task twice, which {onDisconnect: wait} forbids"];
  }
  if (job.copyStragglersAfter !== undefined && (job.onDisconnect !== "replace" || job.type !== "batch")) {
    return ["copyStragglersAfter", "runs two copies at once, so it needs {type: batch} and {onDisconnect: replace}"];
  }
  return undefined;
}

function checkNeeds(job: JobFields, context: z.RefinementCtx): void {
  const refuse = (path: string[], message: string): void => context.addIssue({ code: "custom", path, message });
  const gpuMillis = countableOf(job.resources, "gpu");
  if (gpuMillis > 1000 && gpuMillis % 1000 !== 0) {
    refuse(["resources", "gpu"], "must be part of one device, or whole devices");
  }
  const constraints = constraintsOf(job);
  if (constraints.length > limits.constraintsPerJob) refuse(["constraints"], TOO_MANY_CONSTRAINTS);
  const contradiction = findContradiction(constraints);
  if (contradiction) refuse(["constraints"], `no node can meet ${contradiction.map(formatConstraint).join(" and ")}`);
}

/** Use that never changes. */
export function steadyUse(use: Resources): UsePattern {
  return { kind: "series", intervalMs: 1, samples: [use] };
}

function workOf({ command, vm, duration, env = {}, workdir, exitCode = 0, use, resources }: JobFields): Work {
  const folder = workdir ? { path: workdir, optional: false } : undefined;
  if (command) return { kind: "command", argv: command, env, workdir: folder };
  if (vm) return { kind: "vm", ...vm, format: vm.format ?? (/\.qcow2$/i.test(vm.image) ? "qcow2" : "raw") };
  return {
    kind: "synthetic",
    durationMs: Number.isFinite(duration) ? duration : undefined,
    exitCode,
    use: use && steadyUse({ ...resources, ...use }),
  };
}

function requestOf({ vm, resources }: JobFields): Resources {
  return vm && resources.memoryBytes === 0 ? { ...resources, memoryBytes: DEFAULT_VM_MEMORY_BYTES } : resources;
}

function defaultMigration({ command, type, onDisconnect }: JobFields): Migration {
  if (!command) return "live";
  return type === "service" && onDisconnect !== "wait" ? "restart" : "never";
}

/** Typed so that the compiler checks what each option sets against the spec. */
const OPTIONS: Record<keyof JobOptions, JobOption<unknown, object, Partial<TaskSpec>, Partial<JobSpec>>> = JOB_OPTIONS;

function specOf(job: JobFields): JobSpec {
  const task: TaskSpec = {
    resources: requestOf(job),
    constraints: constraintsOf(job),
    priority: job.priority,
    queue: job.queue,
    type: job.type,
    timeoutMs: job.timeout,
    graceMs: job.grace,
    migration: job.migration ?? defaultMigration(job),
    dirtyBytesPerSecond: job.dirtyRate,
    preemptible: job.preemptible,
    onDisconnect: job.onDisconnect,
    work: workOf(job),
  };
  const spec: JobSpec = {
    name: job.name,
    count: job.count,
    estimateMs: job.estimate,
    retries: job.retries,
    copyStragglersAfterMs: job.copyStragglersAfter,
    task,
  };
  for (const [key] of optionsIn(job)) {
    Object.assign(task, OPTIONS[key].toTask?.(job[key], job));
    Object.assign(spec, OPTIONS[key].toJob?.(job[key]));
  }
  return { ...spec, task: withRequirements(task) };
}

/** How a message writes a key of the file, or a key with a value. */
export type SpellKey = (key: string, value?: string) => string;

function draftOf(written: JobFields, context: z.RefinementCtx, spell: SpellKey): JobDraft {
  const { isAuto, ...resources } = written.resources;
  const job = { ...written, resources, autoSize: written.autoSize ?? (isAuto && {}) };
  const conflict = findConflict(job) ?? findOptionConflict(job);
  if (conflict) {
    const [key, problem] = conflict;
    const message = problem.replace(/\{(\w+)(?:: (\w+))?\}/g, (_, other: string, value?: string) =>
      spell(other, value),
    );
    context.addIssue({ code: "custom", path: key ? [key] : [], message });
    return z.NEVER;
  }
  checkNeeds(job, context);
  const spec = specOf(job);
  return { after: job.after, warnings: findWarnings(job, spec.task.work), spec };
}

/** For jobs whose keys were written in another way, such as flags. */
export function jobSchemaSpelling(spell: SpellKey): z.ZodType<JobDraft, JobFile> {
  return jobFieldsSchema.transform((written, context) => draftOf(written, context, spell));
}

export const jobFileSchema = jobSchemaSpelling((key, value) => (value === undefined ? key : `${key}: ${value}`));
