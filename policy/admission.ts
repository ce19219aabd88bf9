import type { Bid } from "../protocol/messages/negotiation.ts";
import type { NodeView, Refusal } from "../protocol/node-view.ts";
import { fitsIn, type Resources } from "../protocol/resources.ts";
import type { Policy } from "../protocol/settings.ts";
import { refusalOf, shortage } from "./verdict.ts";

/** What a task counts for against its node's capacity, given its request and its measured use. */
type AdmissionRule = (request: Resources, use: Resources) => Resources;

const RULES: Record<Policy["admission"], AdmissionRule> = {
  request: (request) => request,
  // Countable resources are not measured.
  usage: (request, use) => ({ ...request, cpuMillis: use.cpuMillis, memoryBytes: use.memoryBytes }),
};

/** A task that is not yet measured counts at its request under every rule. */
export function weightOf({ admission }: Policy, request: Resources, use: Resources | undefined): Resources {
  return use ? RULES[admission](request, use) : request;
}

/** Under every rule, a move must also fit by measured use: it would otherwise only carry the overload along. */
export function refusalOfBid(policy: Policy, node: NodeView, { task, needs, moving }: Bid): Refusal | undefined {
  const refusal = refusalOf(node, needs, task.job, weightOf(policy, needs.resources, moving?.use));
  return refusal ?? (moving && shortage("full", moving.use, node.used, node.capacity));
}

/** The sums that must each fit a node. */
export type Load = Pick<NodeView, "used" | "counted" | "production">;

export function isOverloaded({ used, counted, production }: Load, capacity: Resources): boolean {
  // A machine declared without memory does not schedule by it.
  const measured = capacity.memoryBytes > 0 ? used : { ...used, memoryBytes: 0 };
  return !fitsIn(measured, capacity) || !fitsIn(counted, capacity) || !fitsIn(production, capacity);
}
