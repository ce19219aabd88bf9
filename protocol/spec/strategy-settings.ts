import { z } from "zod";
import { choiceField, integerField, numberField, positiveDurationField } from "./fields.ts";

/** The values of `placement` that agents/research/ provides. */
export const STRATEGY_NAMES = ["sparrow", "hawk", "eagle", "pigeon"] as const;
type StrategyName = (typeof STRATEGY_NAMES)[number];

export const MAX_STEAL_ATTEMPTS = 100;

/** The papers' values. */
const DEFAULTS = { probeRatio: 2, stealAttempts: 10, groupCores: 100, longTaskEvery: 20 };
type Tuning = typeof DEFAULTS;

const READERS: Record<keyof Tuning, readonly StrategyName[]> = {
  probeRatio: ["sparrow", "hawk", "eagle"],
  stealAttempts: ["hawk"],
  groupCores: ["pigeon"],
  longTaskEvery: ["pigeon"],
};

const syncSchema = z
  .strictObject({
    refresh: choiceField(["partitioned", "full"]).default("partitioned"),
    every: positiveDurationField.default(500),
    prefer: choiceField(["latency", "quality", "adaptive"]).default("latency"),
    delayLimit: positiveDurationField.optional(),
  })
  .refine(({ prefer, delayLimit }) => prefer === "adaptive" || delayLimit === undefined, {
    path: ["delayLimit"],
    error: "goes with prefer: adaptive",
  })
  .transform(({ every, delayLimit = 1_000, ...others }) => ({ ...others, everyMs: every, delayLimitMs: delayLimit }));
export type Sync = z.output<typeof syncSchema>;

/** The keys of `policy` that only the research strategies read. */
export const strategySettingsShape = {
  probeRatio: numberField
    .refine((ratio) => ratio >= 1 && ratio <= 100, "must be from 1 to 100")
    .default(DEFAULTS.probeRatio),
  stealAttempts: integerField(0, MAX_STEAL_ATTEMPTS).default(DEFAULTS.stealAttempts),
  groupCores: integerField(1).default(DEFAULTS.groupCores),
  longTaskEvery: integerField(1).default(DEFAULTS.longTaskEvery),
  sync: syncSchema.optional(),
};

/** Refuses a key that the chosen placement would ignore, or could not work with. */
export function checkStrategySettings(
  policy: Tuning & { readonly placement: string; readonly sync?: Sync | undefined },
  context: z.RefinementCtx,
): void {
  const { placement } = policy;
  const refuse = (key: string, message: string): void => context.addIssue({ code: "custom", path: [key], message });
  for (const key of Object.keys(READERS) as (keyof Tuning)[]) {
    if (policy[key] === DEFAULTS[key] || READERS[key].some((name) => name === placement)) continue;
    refuse(key, `has no effect under placement: ${placement}; it goes with ${READERS[key].join(", ")}`);
  }
  if (policy.sync && STRATEGY_NAMES.some((name) => name === placement)) {
    refuse("sync", `cannot go with placement: ${placement}, which does not look for room in the masters' views`);
  }
}
