import { z } from "zod";
import { limits } from "../../../protocol/limits.ts";
import {
  bytesField,
  choiceField,
  durationField,
  field,
  fractionField,
  integerField,
  millisField,
  numberField,
  positiveDurationField,
  textField,
} from "../../../protocol/spec/fields.ts";
import { parseDurationMs } from "../../../protocol/units.ts";
import { workloadOptionsShape } from "../job-options.ts";
import { percentField } from "../percent.ts";
import { distributionField } from "./distribution.ts";

export const generatorLimits = { jobs: 10_000_000, tasks: 100_000_000 } as const;

const positiveField = numberField.refine((value) => value > 0, "must be more than 0");
const lifetimeField = field((text) => (text === "forever" ? Number.POSITIVE_INFINITY : parseDurationMs(text)));

const variationField = z.strictObject({ by: fractionField, every: positiveDurationField }).optional();
const millis = distributionField(millisField, (whole) => whole);
const bytes = distributionField(bytesField, (whole) => whole);
const shareOfRequest = distributionField(percentField).prefault("100%");

export const generatorSchema = z
  .strictObject({
    format: choiceField(["generate"]),
    name: textField
      .pipe(
        z
          .string()
          .min(1)
          .max(limits.nameLength - 10),
      )
      .optional(),
    every: distributionField(durationField).optional(),
    tasksPerNode: positiveField.optional(),
    rampUp: durationField.optional(),
    jobs: integerField(1, generatorLimits.jobs).optional(),
    from: durationField.default(0),
    for: positiveDurationField.optional(),
    count: distributionField(positiveField, (count) => Math.min(limits.tasksPerJob, Math.max(1, count))).prefault(1),
    duration: distributionField(lifetimeField),
    grace: distributionField(durationField).optional(),
    resources: z
      .strictObject({
        cpu: distributionField(millisField, (cpu) => Math.max(1, cpu)).prefault(1),
        memory: bytes.prefault(0),
        // Only a single device can be shared.
        gpu: distributionField(millisField, (gpu) => (gpu > 1000 ? 1000 * Math.round(gpu / 1000) : gpu)).prefault(0),
      })
      .prefault({}),
    use: z.strictObject({ cpu: shareOfRequest, memory: shareOfRequest }).optional(),
    noise: variationField,
    swing: variationField,
    spikes: z
      .strictObject({
        every: positiveDurationField,
        lasting: positiveDurationField,
        cpu: millis.prefault(0),
        memory: bytes.prefault(0),
      })
      .optional(),
    ...workloadOptionsShape,
  })
  .superRefine((source, context) => {
    const refuse = (path: string[], message: string): void => context.addIssue({ code: "custom", path, message });
    if (source.spikes && (source.noise || source.swing)) refuse(["spikes"], "cannot go with noise or swing");
    if (source.tasksPerNode === undefined) {
      if (!source.every) refuse([], "needs every (the time between jobs) or tasksPerNode (a steady load)");
      else if (source.every.mean === 0 && !source.jobs) refuse(["every"], "can be 0 only with a number of jobs");
      if (source.rampUp !== undefined) refuse(["rampUp"], "goes with tasksPerNode");
    } else if (source.every) {
      refuse(["every"], "cannot go with tasksPerNode, which sets the time between jobs");
    } else if (source.duration.mean === 0) {
      refuse(["duration"], "must be longer than zero to keep tasksPerNode running");
    }
  });
export type GeneratorSource = z.output<typeof generatorSchema>;
