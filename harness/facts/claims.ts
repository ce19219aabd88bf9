import { weightOf } from "../../policy/admission.ts";
import { add, countableOf, NO_RESOURCES, type Resources, subtract, withSize } from "../../protocol/resources.ts";
import type { Policy } from "../../protocol/spec/settings.ts";
import { type Claim, throttled } from "./types.ts";

// What a node must at least be counting. Where an agent may rightly count either of two amounts, this takes the lower.

export function least(left: Resources, right: Resources): Resources {
  if (left === right) return left;
  const cpuMillis = Math.min(left.cpuMillis, right.cpuMillis);
  const memoryBytes = Math.min(left.memoryBytes, right.memoryBytes);
  if (!left.countableMillis) return { cpuMillis, memoryBytes };
  const countable = Object.entries(left.countableMillis);
  const amounts = countable.map(([name, millis]) => [name, Math.min(millis, countableOf(right, name))]);
  return { cpuMillis, memoryBytes, countableMillis: Object.fromEntries(amounts) };
}

export function leastWeightOf(
  policy: Policy,
  { spec, leastRequest }: Pick<Claim, "spec" | "leastRequest">,
  use?: Resources,
): Resources {
  if (spec.opportunistic) return NO_RESOURCES;
  const weight = weightOf(policy, leastRequest, use);
  if (Number.isInteger(weight.cpuMillis) && Number.isInteger(weight.memoryBytes)) return weight;
  return withSize(weight, Math.floor(weight.cpuMillis), Math.floor(weight.memoryBytes));
}

/** Puts the claim into its node's sums, or takes it out. */
export function count({ host, spec, leastRequest, weight, throttledToMillis }: Claim, combine: typeof add): void {
  host.counted = combine(host.counted, throttled(weight, throttledToMillis));
  if (spec.priority === "production") host.production = combine(host.production, leastRequest);
}

export function amend(
  claim: Claim,
  change: Partial<Pick<Claim, "leastRequest" | "weight" | "throttledToMillis">>,
): void {
  count(claim, subtract);
  count(Object.assign(claim, change), add);
}
