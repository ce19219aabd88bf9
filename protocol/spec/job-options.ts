import type { z } from "zod";
import { autoSize } from "./options/auto-size.ts";
import type { CoreFields, JobOption, SpecPart } from "./options/define.ts";
import { opportunistic } from "./options/opportunistic.ts";
import { prefer, spread } from "./options/placement.ts";
import { preemption } from "./options/preemption.ts";
import { elastic } from "./options/research/elastic.ts";
import { phases } from "./options/research/phases.ts";
import { quality } from "./options/research/quality.ts";
import { restartRisk } from "./options/restart-risk.ts";
import { health, maxUnavailable, replaces } from "./options/services.ts";

/**
 * The keys of a job file that most jobs never need. The file's schema, the stored job's schema and their types all
 * follow from this list. Where two options set one key of the spec, the later wins.
 */
export const JOB_OPTIONS = {
  quality,
  prefer,
  spread,
  preemption,
  health,
  replaces,
  maxUnavailable,
  opportunistic,
  restartRisk,
  autoSize,
  elastic,
  phases,
};
type Options = typeof JOB_OPTIONS;
type OptionKey = keyof Options;

const ENTRIES = Object.entries(JOB_OPTIONS) as [OptionKey, JobOption][];

export const jobOptionsShape = Object.fromEntries(ENTRIES.map(([key, { field }]) => [key, field.optional()])) as {
  [Key in OptionKey]: z.ZodOptional<Options[Key]["field"]>;
};
export type JobOptions = z.output<z.ZodObject<typeof jobOptionsShape>>;

type Intersection<Union> = (Union extends unknown ? (each: Union) => void : never) extends (all: infer All) => void
  ? All
  : never;
type ShapeOf<Stored, Part extends SpecPart> = Stored extends Record<Part, infer Shape> ? Shape : never;

/** The keys that all options add to one part of a stored job. */
export function optionShapes<Part extends SpecPart>(
  part: Part,
): Intersection<ShapeOf<Options[OptionKey]["stored"], Part>> {
  return Object.assign({}, ...ENTRIES.map(([, { stored }]) => stored[part]));
}

/** The options that the job sets. One that it leaves out adds nothing to any message. */
export function optionsIn(job: JobOptions): [OptionKey, JobOption][] {
  return ENTRIES.filter(([key]) => job[key]);
}

/** A key, and a problem in the form of a `Rule`'s. */
export type Conflict = [key: string | undefined, problem: string];

export function findOptionConflict(job: JobOptions & CoreFields): Conflict | undefined {
  const given = optionsIn(job);
  for (const [key, option] of given) {
    const [, problem] = option.rules?.(job[key], job).find(([isBroken]) => isBroken) ?? [];
    if (problem) return [key, problem];
  }
  for (const [, { excludes = {} }] of given) {
    const conflict = Object.entries(excludes).find(([excluded]) => given.some(([key]) => key === excluded));
    if (conflict) return conflict;
  }
  const [first, second] = given.flatMap(([key, { controlsAllocation }]) => (controlsAllocation ? [key] : []));
  return second && [second, `cannot go with {${first}}`];
}
