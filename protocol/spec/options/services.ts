import { z } from "zod";
import { commandField, durationField, field, integerField, nameField, positiveDurationField } from "../fields.ts";
import { countSchema, durationMsSchema, nameSchema } from "../scalars.ts";
import { type CoreFields, defineOption, type Rule } from "./define.ts";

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

/** With neither `url` nor `argv`, the driver decides, which only the synthetic driver can. */
const healthCheckSchema = z.object({
  url: z.string().optional(),
  argv: z.array(z.string()).min(1).optional(),
  everyMs: durationMsSchema.positive(),
  /** In a row, before the task is restarted. */
  failures: countSchema.min(1),
  /** Failures do not count until the first pass, or until this is over. */
  startWithinMs: durationMsSchema,
});

function onlyForServices({ type }: CoreFields): Rule {
  return [type !== "service", "is for {type: service}"];
}

export const health = defineOption({
  field: healthField,
  stored: { task: { health: healthCheckSchema.optional() } },
  rules: ({ http, command }, job) => [
    onlyForServices(job),
    [(job.command || job.vm) && !http && !command, "needs http or command"],
  ],
  toTask: ({ http, command, every, failures, startWithin }) => ({
    health: { url: http, argv: command, everyMs: every, failures, startWithinMs: startWithin },
  }),
});

/** The name or id of an earlier service in the same queue, which this one takes over from task by task. */
export const replaces = defineOption({
  field: nameField,
  stored: { job: { replaces: nameSchema.optional() } },
  rules: (_, job) => [onlyForServices(job)],
  toTask: () => ({ maxUnavailable: 1 }),
  toJob: (name) => ({ replaces: name }),
});

/** How many of a service's tasks an update, a drain or a move may have down at once. */
export const maxUnavailable = defineOption({
  field: integerField(1),
  stored: { task: { maxUnavailable: countSchema.min(1).optional() } },
  rules: (_, job) => [onlyForServices(job)],
  toTask: (count) => ({ maxUnavailable: count }),
});
