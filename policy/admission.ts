import type { NodeView, Refusal } from "../protocol/node-view.ts";
import { fitsIn, type Resources, withSize } from "../protocol/resources.ts";
import type { Policy } from "../protocol/spec/settings.ts";
import type { MessageOf } from "../protocol/wire/envelope.ts";
import type { Bid } from "../protocol/wire/messages/negotiation.ts";
import { startingWeight } from "./overcommit.ts";
import { reservationOf } from "./reclaim.ts";
import { hasHeadroomFor } from "./score.ts";
import { refusalOf, shortage } from "./verdict.ts";

/** What is known of a running task, for the rules that follow it over time. */
interface Observed {
  readonly request: Resources;
  readonly use: Resources;
  readonly ageMs: number;
  /** Its weight `elapsedMs` ago, if it was measured then. */
  readonly previous?: { readonly weight: Resources; readonly elapsedMs: number };
  /** Flex's penalty in its cell. */
  readonly penalty: number;
}

interface AdmissionRule {
  /** A task's minimum weight: the amount counted against its node's capacity. `use` is absent until it is measured. */
  weight(request: Resources, use: Resources | undefined): Resources;
  /** Its weight while it runs, under rules where that is higher. */
  weightOverTime?(task: Observed): Resources;
  /** Nodes show it in their views, so that masters admit as they do. */
  readonly overcommit?: NodeView["overcommit"];
  /** What an overloaded node does: `move` tasks, also `evict` those that cannot move, or `wait`. */
  readonly whenOver: "evict" | "move" | "wait";
  /** Production tasks are never shed: the others run in room that production reserved. */
  readonly sparesProduction?: true;
}

/** Countable resources are not measured. */
function byUse(request: Resources, use: Resources | undefined, factor = 1): Resources {
  if (use && factor === 1 && !use.countableMillis && !request.countableMillis) return use;
  return use ? withSize(request, factor * use.cpuMillis, factor * use.memoryBytes) : request;
}

function reserved({ request, use, ageMs, previous }: Omit<Observed, "penalty">): Resources {
  const of = (key: "cpuMillis" | "memoryBytes"): number =>
    reservationOf(request[key], use[key], ageMs, previous && { ...previous, amount: previous.weight[key] });
  return withSize(request, of("cpuMillis"), of("memoryBytes"));
}

function overcommitted(overcommit: NonNullable<NodeView["overcommit"]>): AdmissionRule {
  const rule: AdmissionRule = { weight: (request) => startingWeight(rule, request), overcommit, whenOver: "evict" };
  return rule;
}

const RULES: Record<Policy["admission"], AdmissionRule> = {
  request: { weight: (request) => request, whenOver: "evict" },
  usage: { weight: byUse, whenOver: "move" },
  reclaim: {
    weight: (request, use) => (use ? reserved({ request, use, ageMs: Number.POSITIVE_INFINITY }) : request),
    weightOverTime: reserved,
    whenOver: "evict",
    sparesProduction: true,
  },
  flex: {
    weight: byUse,
    weightOverTime: ({ request, use, penalty }) => byUse(request, use, penalty),
    whenOver: "wait",
  },
  oversubscribe: overcommitted({ cpu: 2, memory: 2 }),
  // A suspended task keeps its memory, so only CPU is shared in time.
  timeshare: overcommitted({ cpu: 2, memory: 1 }),
};

export function ruleOf({ admission }: Policy): AdmissionRule {
  return RULES[admission];
}

export function weightOf(policy: Policy, request: Resources, use: Resources | undefined): Resources {
  return ruleOf(policy).weight(request, use);
}

/** Under every rule, a move must also fit by measured use: it would otherwise only carry the overload along. */
export function refusalOfBid(policy: Policy, node: NodeView, { task, needs, moving }: Bid): Refusal | undefined {
  const refusal = refusalOf(node, needs, task.job, weightOf(policy, needs.resources, moving?.use));
  return refusal ?? (moving && shortage("full", moving.use, node.used, node.capacity));
}

/** Whether the node is no longer as the offer that a move's commit rests on showed it. */
export function hasFilledUp(node: NodeView, commit: MessageOf<"TaskMigrationProcessRequest">): boolean {
  const { use, expectsHeadroom, expectsTasks = node.tasks } = commit;
  return use !== undefined && (node.tasks > expectsTasks || (expectsHeadroom === true && !hasHeadroomFor(node, use)));
}

/** The sums that must each fit a node. */
export type Load = Pick<NodeView, "used" | "counted" | "production">;

/** Under a rule that only waits, only measured use can make a node shed tasks. */
export function bindingLoad(policy: Policy, load: Load): Load {
  return ruleOf(policy).whenOver === "wait"
    ? { used: load.used, counted: load.used, production: load.production }
    : load;
}

export function isOverloaded({ used, counted, production }: Load, capacity: Resources): boolean {
  // A machine declared without memory does not schedule by it.
  const measured = capacity.memoryBytes > 0 ? used : { ...used, memoryBytes: 0 };
  return !fitsIn(measured, capacity) || !fitsIn(counted, capacity) || !fitsIn(production, capacity);
}

/** A thread that is always busy is measured at a little over one core. */
const CPU_NOISE = 0.05;

/** Whether the overload is more than noise in the measured CPU could explain. */
export function isClearlyOverloaded(policy: Policy, load: Load, capacity: Resources): boolean {
  const lessNoise = (sum: Resources): Resources => withSize(sum, sum.cpuMillis / (1 + CPU_NOISE), sum.memoryBytes);
  // Under the rules that evict, `counted` is a sum of reservations and has no noise.
  const counted = ruleOf(policy).whenOver === "evict" ? load.counted : lessNoise(load.counted);
  return isOverloaded({ used: lessNoise(load.used), counted, production: load.production }, capacity);
}
