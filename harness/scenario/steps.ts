import { z } from "zod";
import { didYouMean, keyOf, schemaBy } from "../../client/files/check.ts";
import {
  booleanField,
  bytesField,
  choiceField,
  durationField,
  field,
  integerField,
  labelsField,
  listField,
  nameField,
  numberField,
  positiveDurationField,
  rateField,
} from "../../protocol/spec/fields.ts";
import { jobFileSchema } from "../../protocol/spec/job-file.ts";
import { parseDurationMs } from "../../protocol/units.ts";
import { distributionField } from "../workload/generator/distribution.ts";
import type { NodeDescription } from "../workload/types.ts";
import { amountsShape, capacityShape, networkSchema, nodeGroupShape, withAmounts } from "./fields.ts";

const namesField = listField(nameField).refine((names) => names.length > 0, "must name at least one agent");
const trueField = booleanField.refine((value) => value, "can only be true");
const taskShape = { job: nameField, task: integerField(0).optional() };

const signedDurationField = field(
  (text) => (text.startsWith("-") ? -1 : 1) * parseDurationMs(text.replace(/^[+-]/, "")),
);

const oneWayPartitionSchema = z.strictObject({
  agents: namesField,
  blocked: choiceField(["both", "in", "out"]).default("both"),
});
const plainPartitionSchema = namesField.transform((agents) => ({ agents, blocked: "both" as const }));
const isMap = (value: unknown): boolean => typeof value === "object" && !Array.isArray(value);

/** What each verb takes. docs/reference/scenario-file.md says what it does. */
const VERBS = {
  submit: jobFileSchema,
  cancel: nameField,
  migrate: z.strictObject({ ...taskShape, to: nameField.optional() }),
  drain: namesField,
  undrain: namesField,
  rebalance: trueField,

  addNode: z.strictObject({ cell: nameField.optional(), ...nodeGroupShape }),
  change: z.strictObject({ node: namesField, ...capacityShape, labels: labelsField.optional() }),
  fluctuate: z.strictObject({
    node: namesField,
    cpu: z.array(capacityShape.cpu.unwrap()).min(2, "needs at least two sizes"),
    every: distributionField(durationField).refine(({ mean }) => mean >= 1_000, "must be at least 1s on average"),
    for: positiveDurationField,
  }),
  use: z.strictObject({ ...taskShape, ...amountsShape }),
  state: z.strictObject({
    job: nameField.optional(),
    overhead: bytesField.optional(),
    checkpoint: bytesField.optional(),
    dirtyRate: rateField.optional(),
    saveTime: durationField.optional(),
    restartTime: durationField.optional(),
  }),

  kill: namesField,
  crash: namesField,
  shutdown: namesField,
  restart: namesField,
  upgrade: namesField,
  pause: namesField,
  degrade: z.strictObject({
    node: namesField,
    failLaunches: booleanField.default(false),
    fullDisk: booleanField.default(false),
    slowdown: numberField.refine((factor) => factor > 0, "must be more than 0").default(1),
  }),
  clock: z.strictObject({ agent: namesField, jump: signedDurationField }),
  partition: schemaBy(
    (value) => (isMap(value) ? oneWayPartitionSchema : plainPartitionSchema),
    [plainPartitionSchema, oneWayPartitionSchema],
  ),
  outage: choiceField(["ledger", "nats", "disk"]),
  network: networkSchema,
  heal: trueField,
};
export type Verb = keyof typeof VERBS;
const VERB_NAMES = Object.keys(VERBS) as Verb[];

/** These take `for`, after which they are undone. */
const UNDOABLE: readonly Verb[] = ["kill", "crash", "shutdown", "pause", "degrade", "partition", "outage"];

export type Step = {
  [V in Verb]: {
    readonly verb: V;
    readonly atMs: number;
    readonly forMs: number | undefined;
    readonly what: z.output<(typeof VERBS)[V]>;
  };
}[Verb];
export type StepOf<V extends Verb> = Extract<Step, { verb: V }>;

function schemaOf(verb: Verb): z.ZodType<Step> {
  const duration = verb === "pause" ? positiveDurationField : positiveDurationField.optional();
  const shape = {
    at: durationField.default(0),
    [verb]: VERBS[verb],
    ...(UNDOABLE.includes(verb) && { for: duration }),
  };
  return z
    .strictObject(shape)
    .transform((step) => ({ verb, atMs: step.at, forMs: keyOf(step, "for"), what: keyOf(step, verb) }) as Step);
}

const SCHEMAS = new Map(VERB_NAMES.map((verb) => [verb, schemaOf(verb)]));

function verbsIn(step: unknown): Verb[] {
  return VERB_NAMES.filter((verb) => keyOf(step, verb) !== undefined);
}

const notOneVerbSchema = z.looseObject({}).transform((step, context): Step => {
  const [first, second] = verbsIn(step);
  const stray = Object.keys(step).find((key) => key !== "at" && key !== "for");
  const choices = `a step has one of ${VERB_NAMES.join(", ")}`;
  const [path, message] = second
    ? [[second], `cannot share a step with ${first}; give each a step of its own`]
    : stray
      ? [[stray], `unknown step; ${didYouMean(stray, VERB_NAMES) ?? choices}`]
      : [[], `does nothing; ${choices}`];
  context.addIssue({ code: "custom", path, message });
  return z.NEVER;
});

function pickSchema(step: unknown): z.ZodType<Step> {
  const [verb, second] = verbsIn(step);
  return (verb && !second && SCHEMAS.get(verb)) || notOneVerbSchema;
}

export const stepSchema = schemaBy(pickSchema, [...SCHEMAS.values()]);

/** Whether agents may have to notice by a time-out that something is wrong. */
export function isFault({ verb }: Step): boolean {
  return UNDOABLE.includes(verb) || ["restart", "upgrade", "network", "clock"].includes(verb);
}

/** The agents that a step names, with the keys under its verb that lead to them. */
export function agentsIn(step: Step): { keys: string[]; names: readonly string[]; nodesOnly: boolean } {
  switch (step.verb) {
    case "kill":
    case "crash":
    case "shutdown":
    case "restart":
    case "upgrade":
    case "pause":
      return { keys: [], names: step.what, nodesOnly: false };
    case "drain":
    case "undrain":
      return { keys: [], names: step.what, nodesOnly: true };
    case "change":
    case "fluctuate":
    case "degrade":
      return { keys: ["node"], names: step.what.node, nodesOnly: true };
    case "migrate":
      return { keys: ["to"], names: step.what.to === undefined ? [] : [step.what.to], nodesOnly: true };
    case "clock":
      return { keys: ["agent"], names: step.what.agent, nodesOnly: false };
    case "partition":
      return { keys: [], names: step.what.agents, nodesOnly: false };
    default:
      return { keys: [], names: [], nodesOnly: false };
  }
}

/** A node as the step leaves it. A label that is set to "" is removed. */
export function changedBy({ what }: StepOf<"change">, { capacity, labels }: NodeDescription): NodeDescription {
  const kept = Object.entries({ ...labels, ...what.labels }).filter(([name]) => what.labels?.[name] !== "");
  return { capacity: withAmounts(capacity, what), labels: Object.fromEntries(kept) };
}

export function jobNamesIn(steps: readonly Step[]): string[] {
  return steps.flatMap((step) => (step.verb === "submit" ? (step.what.spec.name ?? []) : []));
}
