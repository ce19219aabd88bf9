import { draftOf, type NodeView } from "../protocol/node-view.ts";
import {
  add,
  countableOf,
  isSameSize,
  NO_RESOURCES,
  type Resources,
  subtract,
  withSize,
} from "../protocol/resources.ts";
import type { Policy } from "../protocol/spec/settings.ts";
import type { Assignment } from "../protocol/stay.ts";
import type { Variation } from "../protocol/variation.ts";
import { weightOf } from "./admission.ts";
import { withDevices } from "./gpus.ts";
import { isSameVariation, withVariation } from "./variation.ts";

/** One task's part of each of its node's sums. */
export interface Footprint extends Pick<NodeView, "requested" | "used" | "counted" | "production" | "lasting"> {
  readonly variation: Variation | undefined;
  readonly opportunistic: Resources | undefined;
  readonly owedMillis: number;
  readonly devices: readonly number[] | undefined;
}

/** What makes a task count for something other than its request. */
export interface Adjustments {
  /** Absent until it is measured. */
  readonly use?: Resources;
  readonly variation?: Variation;
  /** Set by an admission rule that follows tasks over time. */
  readonly weight?: Resources;
  /** The CPU that a preemption has left it. */
  readonly yieldedToMillis?: number;
  /** Suspended while others have their turn. It keeps its room. */
  readonly isParked?: boolean;
}

export const NO_FOOTPRINT: Footprint = {
  requested: NO_RESOURCES,
  used: NO_RESOURCES,
  variation: undefined,
  counted: NO_RESOURCES,
  production: NO_RESOURCES,
  lasting: NO_RESOURCES,
  opportunistic: undefined,
  owedMillis: 0,
  devices: undefined,
};

/** Whole numbers, so that the sums never drift. */
function rounded(resources: Resources, maxMillis = Number.POSITIVE_INFINITY): Resources {
  const cpuMillis = Math.min(maxMillis, Math.round(resources.cpuMillis));
  const memoryBytes = Math.round(resources.memoryBytes);
  const isSame = cpuMillis === resources.cpuMillis && memoryBytes === resources.memoryBytes;
  return isSame ? resources : withSize(resources, cpuMillis, memoryBytes);
}

export function footprintOf(policy: Policy, { spec, devices }: Assignment, adjustments: Adjustments): Footprint {
  const { use, weight, yieldedToMillis, isParked } = adjustments;
  const { resources, priority, type, opportunistic } = spec;
  const demand = use ?? resources;
  const { cpuMillis, memoryBytes } = demand;
  const used = rounded(demand.countableMillis ? { cpuMillis, memoryBytes } : demand, isParked ? 0 : yieldedToMillis);
  const counted = opportunistic ? NO_RESOURCES : rounded(weight ?? weightOf(policy, resources, use), yieldedToMillis);
  return {
    requested: opportunistic ? NO_RESOURCES : resources,
    used,
    // A task that is held back uses what it is allowed, whatever it did before.
    variation: isParked || yieldedToMillis !== undefined ? undefined : adjustments.variation,
    counted,
    production: priority === "production" ? resources : NO_RESOURCES,
    lasting: type === "service" ? counted : NO_RESOURCES,
    opportunistic: opportunistic ? resources : undefined,
    owedMillis: Math.max(0, resources.cpuMillis - (yieldedToMillis ?? resources.cpuMillis)),
    devices,
  };
}

/** For two footprints of one task. */
export function isSameFootprint(left: Footprint, right: Footprint): boolean {
  return (
    isSameSize(left.used, right.used) &&
    isSameVariation(left.variation, right.variation) &&
    isSameSize(left.counted, right.counted) &&
    isSameSize(left.requested, right.requested) &&
    left.owedMillis === right.owedMillis
  );
}

/** Its room is taken back as soon as other work needs it, so no task has to move for its sake. */
export function isRevocable({ opportunistic }: Footprint): boolean {
  return opportunistic !== undefined;
}

/** The node with one such task more, or with a `sign` of -1 one less. */
export function withFootprint(view: NodeView, footprint: Footprint, sign: 1 | -1): NodeView {
  const combine = sign > 0 ? add : subtract;
  const { opportunistic, owedMillis, devices, requested } = footprint;
  const next = draftOf(view);
  next.tasks += sign;
  next.requested = combine(view.requested, requested);
  next.used = combine(view.used, footprint.used);
  next.variation = withVariation(view.variation, footprint.variation, sign);
  const isByUse = view.counted === view.used && footprint.counted === footprint.used;
  next.counted = isByUse ? next.used : combine(view.counted, footprint.counted);
  next.production = combine(view.production, footprint.production);
  next.lasting = combine(view.lasting, footprint.lasting);
  if (opportunistic) next.opportunistic = combine(view.opportunistic ?? NO_RESOURCES, opportunistic);
  if (owedMillis > 0) next.owedMillis = (view.owedMillis ?? 0) + sign * owedMillis;
  if (devices && view.gpuMillis) {
    next.gpuMillis = withDevices(view.gpuMillis, devices, sign * countableOf(requested, "gpu"));
  }
  return next;
}
