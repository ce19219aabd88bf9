import { weightOf } from "../../policy/admission.ts";
import { add, countableOf, NO_RESOURCES, type Resources, subtract, withSize } from "../../protocol/resources.ts";
import type { Policy } from "../../protocol/spec/settings.ts";
import { type Claim, throttled } from "./types.ts";

// A lower bound of each node's accounting. Where an agent may count either of two amounts, this takes the lower.

export function minResources(left: Resources, right: Resources): Resources {
  if (left === right) return left;
  const cpuMillis = Math.min(left.cpuMillis, right.cpuMillis);
  const memoryBytes = Math.min(left.memoryBytes, right.memoryBytes);
  if (!left.countableMillis) return { cpuMillis, memoryBytes };
  const countable = Object.entries(left.countableMillis);
  const amounts = countable.map(([name, millis]) => [name, Math.min(millis, countableOf(right, name))]);
  return { cpuMillis, memoryBytes, countableMillis: Object.fromEntries(amounts) };
}

export function minWeightOf(
  policy: Policy,
  { spec, minRequest }: Pick<Claim, "spec" | "minRequest">,
  use?: Resources,
): Resources {
  if (spec.opportunistic) return NO_RESOURCES;
  const weight = weightOf(policy, minRequest, use);
  if (Number.isInteger(weight.cpuMillis) && Number.isInteger(weight.memoryBytes)) return weight;
  return withSize(weight, Math.floor(weight.cpuMillis), Math.floor(weight.memoryBytes));
}

/** Adds the claim to its node's sums, or subtracts it. */
export function count({ host, spec, minRequest, weight, throttledToMillis }: Claim, combine: typeof add): void {
  host.counted = combine(host.counted, throttled(weight, throttledToMillis));
  if (spec.priority === "production") host.production = combine(host.production, minRequest);
}

export function amend(claim: Claim, change: Partial<Pick<Claim, "minRequest" | "weight" | "throttledToMillis">>): void {
  count(claim, subtract);
  count(Object.assign(claim, change), add);
}
