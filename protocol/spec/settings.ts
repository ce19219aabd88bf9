import { z } from "zod";
import type { Quota } from "../ledger/records.ts";
import {
  booleanField,
  choiceField,
  durationField,
  fractionField,
  integerField,
  nameField,
  numberField,
  partialResourcesField,
  positiveDurationField,
  rateField,
} from "./fields.ts";
import { checkStrategySettings, STRATEGY_NAMES, strategySettingsShape } from "./strategy-settings.ts";

// The `policy`, `timing` and `queues` sections, which scenarios and agents' config files share.

const MINUTE_MS = 60_000;
export const DEFAULT_BANDWIDTH_BYTES_PER_SECOND = 125e6;

export const policySchema = z
  .strictObject({
    placement: choiceField(["auto", "negotiate", "match", ...STRATEGY_NAMES]).default("auto"),
    admission: choiceField(["request", "usage", "reclaim", "flex", "oversubscribe", "timeshare"]).default("request"),
    packing: choiceField(["spread", "tight", "similarity", "gain"]).default("spread"),
    moveScore: choiceField(["absolute", "gain"]).default("absolute"),
    order: choiceField(["smallest", "fifo"]).default("smallest"),
    shortCutoff: durationField.default(90_000),
    shortReserve: fractionField.refine((fraction) => fraction < 1, "must be under 100%").default(0),
    ageing: positiveDurationField.default(5 * MINUTE_MS),
    holdAfter: positiveDurationField.default(MINUTE_MS),
    rebalance: booleanField.default(true),
    shedding: choiceField(["payoff", "score"]).default("payoff"),
    moveCooldown: durationField.default(5 * MINUTE_MS),
    moveCost: choiceField(["learned", "linear", "pre-copy"]).default("learned"),
    bandwidth: rateField.refine((rate) => rate > 0, "must be more than 0").default(DEFAULT_BANDWIDTH_BYTES_PER_SECOND),
    standIn: booleanField.default(false),
    barFailingNodes: booleanField.default(true),
    maxPreemptions: integerField(1).default(5),
    graceWeight: numberField.refine((weight) => weight >= 0, "must not be negative").default(4),
    preferStableNodes: booleanField.default(true),
    rackFailure: fractionField.default(0.002),
    machineFailure: fractionField.default(0.01),
    timeSlice: positiveDurationField.default(2 * MINUTE_MS),
    controlPeriod: positiveDurationField.default(10_000),
    sizingWindow: positiveDurationField.default(5 * MINUTE_MS),
    ...strategySettingsShape,
  })
  .superRefine(checkStrategySettings)
  .transform(
    ({
      shortCutoff,
      ageing,
      holdAfter,
      moveCooldown,
      bandwidth,
      timeSlice,
      controlPeriod,
      sizingWindow,
      ...others
    }) => ({
      ...others,
      shortCutoffMs: shortCutoff,
      ageingMs: ageing,
      holdAfterMs: holdAfter,
      moveCooldownMs: moveCooldown,
      bandwidthBytesPerSecond: bandwidth,
      timeSliceMs: timeSlice,
      controlPeriodMs: controlPeriod,
      sizingWindowMs: sizingWindow,
    }),
  );
export type Policy = z.output<typeof policySchema>;

const DEFAULT_HEARTBEAT_MS = 2_000;

export const timingSchema = z
  .strictObject({
    heartbeat: durationField.refine((ms) => ms >= 100, "must be at least 100ms").default(DEFAULT_HEARTBEAT_MS),
    retention: positiveDurationField.default(7 * 24 * 60 * MINUTE_MS),
  })
  .transform(({ heartbeat, retention }) => ({ heartbeatMs: heartbeat, retentionMs: retention }));
type Timing = z.output<typeof timingSchema>;

export interface QueueSettings {
  readonly name: string;
  /** From 0 to 1. A queue with no share preempts nobody. */
  readonly share?: number;
  readonly quota?: Quota;
}

/** What is wrong with these queues as a set, if anything. */
export function findQueueConflict(queues: readonly QueueSettings[]): string | undefined {
  const repeated = queues.find(({ name }, index) => queues.findIndex((other) => other.name === name) < index);
  if (repeated) return `queue ${JSON.stringify(repeated.name)} is listed twice`;
  const percent = Number((100 * queues.reduce((sum, { share = 0 }) => sum + share, 0)).toFixed(6));
  return percent > 100 ? `the shares add up to ${percent}%, which is over 100%` : undefined;
}

const quotaField = z.strictObject({
  production: partialResourcesField.optional(),
  batch: partialResourcesField.optional(),
  "best-effort": partialResourcesField.optional(),
});

const queuesSchema = z
  .array(z.strictObject({ name: nameField, share: fractionField.optional(), quota: quotaField.optional() }))
  .superRefine((queues, context) => {
    const message = findQueueConflict(queues);
    if (message) context.addIssue({ code: "custom", message });
  });

export const settingsShape = {
  policy: policySchema.prefault({}),
  timing: timingSchema.prefault({}),
  queues: queuesSchema.default([]),
};

export interface Settings {
  readonly policy: Policy;
  readonly timing: Timing;
  /** Written to the ledger when a global master starts, unless the ledger already has a queue of that name. */
  readonly queues: readonly QueueSettings[];
}

export const settingsSchema = z.strictObject(settingsShape);
