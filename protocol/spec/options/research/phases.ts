import { z } from "zod";
import { limits } from "../../../limits.ts";
import { commandField, durationField, nameField } from "../../fields.ts";
import { durationMsSchema, nameSchema } from "../../scalars.ts";
import { defineOption } from "../define.ts";

const phaseField = z
  .strictObject({ resource: nameField, command: commandField.optional(), duration: durationField.optional() })
  .refine(
    ({ command, duration }) => (command === undefined) !== (duration === undefined),
    "needs a command or a duration",
  );

/** A task of several steps, each of which holds one resource while it runs. */
export const phases = defineOption({
  field: z.array(phaseField).min(1).max(limits.phasesPerTask),
  stored: {
    task: {
      /** The resource of each phase. */
      phases: z.array(nameSchema).optional(),
    },
    commandWork: {
      /** `argv` is the first phase, and these are the rest. */
      laterArgvs: z.array(z.array(z.string()).min(1)).optional(),
    },
    syntheticWork: {
      /** They add up to `durationMs`. */
      phasesMs: z.array(durationMsSchema).optional(),
    },
  },
  rules: (list, job) => [
    [job.type === "service", "is for {type: batch}"],
    [(job.migration ?? "never") !== "never", "cannot move, so it needs {migration: never}"],
    [new Set(list.map(({ command }) => !command)).size > 1, "cannot mix commands and durations"],
  ],
  excludes: { preemption: "cannot go with {phases}" },
  controlsAllocation: true,
  definesWork: true,
  toTask: (list, { resources, env = {}, workdir }) => {
    const [argv, ...laterArgvs] = list.flatMap(({ command }) => (command ? [command] : []));
    const phasesMs = list.map(({ duration = 0 }) => duration);
    const folder = workdir ? { path: workdir, optional: false } : undefined;
    return {
      phases: list.map(({ resource }) => resource),
      // It takes a core only while a phase needs one.
      resources: { ...resources, cpuMillis: 1 },
      migration: "never" as const,
      work: argv
        ? { kind: "command" as const, argv, env, workdir: folder, laterArgvs }
        : { kind: "synthetic" as const, durationMs: phasesMs.reduce((sum, ms) => sum + ms), exitCode: 0, phasesMs },
    };
  },
});
