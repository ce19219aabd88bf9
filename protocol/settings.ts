import { z } from "zod";
import {
  booleanField,
  choiceField,
  durationField,
  fractionField,
  nameField,
  positiveDurationField,
  rateField,
} from "./fields.ts";
import { checkStrategySettings, STRATEGY_NAMES, strategySettingsShape } from "./strategy-settings.ts";

// The `policy`, `timing` and `queues` sections, which scenarios and agents' config files share.

const MINUTE_MS = 60_000;

export const policySchema = z
  .strictObject({
    placement: choiceField(["auto", "negotiate", "match", ...STRATEGY_NAMES]).default("auto"),
    admission: choiceField(["request", "usage"]).default("request"),
    packing: choiceField(["spread", "tight"]).default("spread"),
    order: choiceField(["smallest", "fifo"]).default("smallest"),
    shortCutoff: durationField.default(90_000),
    shortReserve: fractionField.refine((fraction) => fraction < 1, "must be under 100%").default(0),
    ageing: positiveDurationField.default(5 * MINUTE_MS),
    holdAfter: positiveDurationField.default(MINUTE_MS),
    rebalance: booleanField.default(true),
    moveCooldown: durationField.default(5 * MINUTE_MS),
    moveCost: choiceField(["linear", "pre-copy"]).default("linear"),
    bandwidth: rateField.refine((rate) => rate > 0, "must be more than 0").default(125e6),
    barFailingNodes: booleanField.default(true),
    ...strategySettingsShape,
  })
  .superRefine(checkStrategySettings)
  .transform(({ shortCutoff, ageing, holdAfter, moveCooldown, bandwidth, ...others }) => ({
    ...others,
    shortCutoffMs: shortCutoff,
    ageingMs: ageing,
    holdAfterMs: holdAfter,
    moveCooldownMs: moveCooldown,
    bandwidthBytesPerSecond: bandwidth,
  }));
export type Policy = z.output<typeof policySchema>;

export const DEFAULT_HEARTBEAT_MS = 2_000;

export const timingSchema = z
  .strictObject({
    heartbeat: durationField.refine((ms) => ms >= 100, "must be at least 100ms").default(DEFAULT_HEARTBEAT_MS),
    retention: positiveDurationField.default(7 * 24 * 60 * MINUTE_MS),
  })
  .transform(({ heartbeat, retention }) => ({ heartbeatMs: heartbeat, retentionMs: retention }));
export type Timing = z.output<typeof timingSchema>;

export interface QueueSettings {
  readonly name: string;
  /** From 0 to 1. A queue with no share preempts nobody. */
  readonly share?: number;
}

/** What is wrong with these queues as a set, if anything. */
export function findQueueConflict(queues: readonly QueueSettings[]): string | undefined {
  const repeated = queues.find(({ name }, index) => queues.findIndex((other) => other.name === name) < index);
  if (repeated) return `queue ${JSON.stringify(repeated.name)} is listed twice`;
  const percent = Number((100 * queues.reduce((sum, { share = 0 }) => sum + share, 0)).toFixed(6));
  return percent > 100 ? `the shares add up to ${percent}%, which is over 100%` : undefined;
}

export const queuesSchema = z
  .array(z.strictObject({ name: nameField, share: fractionField.optional() }))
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
