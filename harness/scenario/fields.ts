import { z } from "zod";
import type { Resources } from "../../protocol/resources.ts";
import {
  bytesField,
  durationField,
  fractionField,
  integerField,
  labelsField,
  millisField,
  partialResourcesField,
  rateField,
} from "../../protocol/spec/fields.ts";
import type { NetworkConditions } from "../../simulator/network.ts";
import type { Thinking } from "../../simulator/server.ts";

// Parts that both a scenario's sections and its steps use.

export const scenarioLimits = { agents: 1_000_000, mastersOfAKind: 1_000 } as const;

export const amountsShape = {
  cpu: millisField.optional(),
  memory: bytesField.optional(),
  gpu: millisField.optional(),
  /** Any other countable resource. */
  resources: partialResourcesField.optional(),
};
type Amounts = z.output<z.ZodObject<typeof amountsShape>>;

/** `base`, with the amounts that were written in place of its own. */
export function withAmounts(base: Resources, { cpu, memory, gpu, resources = {} }: Amounts): Resources {
  const countableMillis = { ...base.countableMillis, ...resources.countableMillis, ...(gpu !== undefined && { gpu }) };
  return {
    cpuMillis: cpu ?? resources.cpuMillis ?? base.cpuMillis,
    memoryBytes: memory ?? resources.memoryBytes ?? base.memoryBytes,
    ...(Object.keys(countableMillis).length > 0 && { countableMillis }),
  };
}

export const capacityShape = {
  ...amountsShape,
  cpu: millisField.refine((millis) => millis > 0, "must be more than 0").optional(),
};

export const nodeGroupShape = {
  count: integerField(0, scenarioLimits.agents).default(1),
  ...capacityShape,
  labels: labelsField.default({}),
};

/** A node has one core and no stated memory unless it says otherwise, as a task asks. */
export function capacityOf(amounts: Amounts): Resources {
  return withAmounts({ cpuMillis: 1000, memoryBytes: 0 }, amounts);
}

const thinkingTimeField = durationField.refine((ms) => ms <= 1_000, "must be at most 1s");

/** The defaults are fitted to live agents; docs/design/research/core-experiments.md says how. */
export const thinkingSchema = z
  .strictObject({ message: thinkingTimeField.default(0.02), entry: thinkingTimeField.default(0.004) })
  .transform(({ message, entry }): Thinking => ({ messageMs: message, entryMs: entry }));

/** Holds only what was written. */
export const networkSchema = z
  .strictObject({
    delay: durationField.optional(),
    jitter: durationField.optional(),
    loss: fractionField.optional(),
    duplicate: fractionField.optional(),
    reorder: fractionField.optional(),
    undecodable: fractionField.optional(),
    lateBy: durationField.optional(),
    bandwidth: rateField.refine((rate) => rate > 0, "must be more than 0").optional(),
  })
  .transform(({ delay, jitter, lateBy, bandwidth, ...chances }): Partial<NetworkConditions> => {
    const all = { delayMs: delay, jitterMs: jitter, lateByMs: lateBy, bytesPerSecond: bandwidth, ...chances };
    return Object.fromEntries(Object.entries(all).filter(([, value]) => value !== undefined));
  });
