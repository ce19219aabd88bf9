import type { NodeView } from "../protocol/node-view.ts";
import { add, countableOf, isSameSize, NO_RESOURCES, type Resources } from "../protocol/resources.ts";
import { holds, labelOf } from "../protocol/spec/constraints.ts";
import type { Needs, TaskSpec } from "../protocol/spec/job.ts";
import type { Policy } from "../protocol/spec/settings.ts";
import { cpuShareOf, memoryShareOf, SUPER_TIGHT_ABOVE } from "./node-class.ts";

// A score says how good a node would be with a task on it. 0 is a last resort, not a refusal.

const MIN_SCORE = 0.01;
const LOG_350 = Math.log(350);
const LOG_500 = Math.log(500);

/** MASB's saddle: high where CPU and memory are both freer, or both fuller, than `pivot`; low where they differ. */
function saddle(logOfBase: number, pivot: number, taken: Resources, capacity: Resources): number {
  const cpu = cpuShareOf(taken, capacity);
  const memory = memoryShareOf(taken, capacity);
  if (cpu > SUPER_TIGHT_ABOVE || memory > SUPER_TIGHT_ABOVE) return 0;
  return Math.max(MIN_SCORE, Math.exp(logOfBase * (1 - cpu - pivot) * (1 - memory - pivot)) - 0.8);
}

/** MASB's SIAS: prefers idle nodes, then proportional, tight and disproportional ones. */
export function firstPlacementScore(taken: Resources, capacity: Resources): number {
  return saddle(LOG_350, 0.3, taken, capacity);
}

/** MASB's SRAS: prefers tight nodes, then proportional and disproportional ones. */
export function moveScore(used: Resources, capacity: Resources): number {
  return saddle(LOG_500, 0.6, used, capacity);
}

/**
 * MASB's GAIN: the score with the task less the score without it. An empty node has no allocation to score, so it
 * gains all; the saddle would otherwise put it last. A draw needs positive weights, so a loss is mapped to a weight
 * under 1, which keeps the order.
 */
function gainIn(score: typeof moveScore, taken: Resources, added: Resources, capacity: Resources): number {
  const after = score(add(taken, added), capacity);
  if (after === 0) return 0;
  const gain = isSameSize(taken, NO_RESOURCES) ? after : after - score(taken, capacity);
  return gain >= 0 ? 1 + gain : 1 / (1 - gain);
}

/** For a running task that would bring this use to the node. */
export function targetScore(policy: Policy, { used, capacity }: NodeView, use: Resources): number {
  return policy.moveScore === "gain" ? gainIn(moveScore, used, use, capacity) : moveScore(add(used, use), capacity);
}

/** Best fit: the fuller in every resource that the node has, the better. */
export function tightScore(taken: Resources, capacity: Resources): number {
  const shares: number[] = [cpuShareOf(taken, capacity), memoryShareOf(taken, capacity)];
  for (const name in capacity.countableMillis) {
    const total = countableOf(capacity, name);
    if (total > 0) shares.push(countableOf(taken, name) / total);
  }
  return 1000 ** (shares.reduce((sum, share) => sum + share) / shares.length);
}

/** How well a task's shape matches what the node has free. It is negative on a node that is over its capacity. */
export function similarityOf(request: Resources, taken: Resources, capacity: Resources): number {
  const term = (key: "cpuMillis" | "memoryBytes"): number =>
    capacity[key] > 0 ? (request[key] * (capacity[key] - taken[key])) / capacity[key] ** 2 : 0;
  return term("cpuMillis") + term("memoryBytes");
}

type Scored = Pick<NodeView, "counted" | "requested" | "capacity">;

const PACKINGS: Record<Policy["packing"], (node: Scored, request: Resources) => number> = {
  spread: ({ counted, capacity }, request) => firstPlacementScore(add(counted, request), capacity),
  gain: ({ counted, capacity }, request) => gainIn(firstPlacementScore, counted, request, capacity),
  tight: ({ counted, capacity }, request) => tightScore(add(counted, request), capacity),
  similarity: ({ requested, capacity }, request) => 1000 ** similarityOf(request, requested, capacity),
};

/** For a task that is not yet on the node. */
export function placementScore({ packing }: Policy, node: Scored, request: Resources): number {
  return PACKINGS[packing](node, request);
}

export function preferencesMet({ labels }: NodeView, { preferences = [] }: Needs): number {
  return preferences.filter((preference) => holds(preference, labelOf(labels, preference.label))).length;
}

/** Whether a task that moves between these nodes leaves its job spread as it was. */
export function keepsSpread({ spread }: TaskSpec, from: NodeView, to: NodeView): boolean {
  return spread === undefined || labelOf(from.labels, spread) === labelOf(to.labels, spread);
}

/** The share of the fuller of CPU and memory, by measured use. */
export function loadOf({ used, capacity }: Pick<NodeView, "used" | "capacity">): number {
  return Math.max(cpuShareOf(used, capacity), memoryShareOf(used, capacity));
}

/** Whether the node would be at most 90% used with a task on it that uses this much. */
export function hasHeadroomFor({ used, capacity }: NodeView, use: Resources): boolean {
  return loadOf({ used: add(used, use), capacity }) <= SUPER_TIGHT_ABOVE;
}

/**
 * Up to `count` items, drawn at random with chances in proportion to their scores, so that equal tasks do not all
 * choose one node. Items with a score of 0 come last.
 */
export function drawByScore<T extends { readonly score: number }>(
  items: readonly T[],
  count: number,
  random: () => number,
): T[] {
  // Each item draws an exponential waiting time at its own rate, and the earliest win.
  const drawn: T[] = [];
  const times: number[] = [];
  for (const item of items) {
    const time = -Math.log(1 - random()) / Math.max(item.score, 1e-30);
    let place = drawn.length;
    if (place === count) {
      if (place === 0 || time >= (times[place - 1] as number)) continue;
      place--;
    }
    for (; place > 0 && time < (times[place - 1] as number); place--) {
      drawn[place] = drawn[place - 1] as T;
      times[place] = times[place - 1] as number;
    }
    drawn[place] = item;
    times[place] = time;
  }
  return drawn;
}
