import type { z } from "zod";
import type { Resources } from "../../resources.ts";

/** The core keys of a job file that an option's rules may read. */
export interface CoreFields {
  readonly type: "batch" | "service";
  readonly count: number;
  readonly priority: string;
  readonly onDisconnect: "replace" | "stop" | "wait";
  readonly preemptible: boolean;
  readonly resources: Resources;
  readonly migration?: string;
  readonly estimate?: number;
  readonly command?: unknown;
  readonly vm?: unknown;
  readonly env?: Record<string, string>;
  readonly workdir?: string;
}

/** In `problem`, another key stands in braces, as `{key}` or `{key: value}`, to be spelt as the user would write it. */
export type Rule = readonly [isBroken: unknown, problem: string];

/** The part of a job that a key is stored in. `needs` is the part of `task` that brokers and viewers see too. */
export type SpecPart = "needs" | "task" | "job" | "commandWork" | "syntheticWork";

/** One optional key of a job file. Its functions are called only for a job that sets the key. */
export interface JobOption<
  Value = unknown,
  Stored = Partial<Record<SpecPart, z.ZodRawShape>>,
  Task = object,
  Job = object,
> {
  /** Reads the value as users write it. */
  readonly field: z.ZodType<Value>;
  /** The keys that it adds to messages and records. All must be optional. */
  readonly stored: Stored;
  rules?(value: Value, job: CoreFields): readonly Rule[];
  /** The options that cannot go with it, each with the problem to report at that key. */
  readonly excludes?: Readonly<Record<string, string>>;
  /** It decides how much room a task holds, or where. A job can have one such option. */
  readonly controlsAllocation?: true;
  /** It takes the place of `command`, `vm` and `duration`. */
  readonly definesWork?: true;
  /** What it sets in the task's spec, over what the core keys give. */
  toTask?(value: Value, job: CoreFields): Task;
  toJob?(value: Value): Job;
}

/** Infers the option's types, from which those of a job file and of a stored job follow. */
export function defineOption<Field extends z.ZodType, Stored extends JobOption["stored"], Task = object, Job = object>(
  option: JobOption<z.output<Field>, Stored, Task, Job> & { readonly field: Field },
): JobOption<z.output<Field>, Stored, Task, Job> & { readonly field: Field } {
  return option;
}
