import { add, countableOf, NO_RESOURCES, type Resources, subtract, times } from "../protocol/resources.ts";
import type { Load } from "./admission.ts";
import { SUPER_TIGHT_ABOVE } from "./node-class.ts";
import { type Loaded, meanLoadOf, type Payoff, pays, shortfallOf, withUseOf } from "./payoff.ts";
import { moveScore } from "./score.ts";
import { bestSubset } from "./subset-search.ts";
import { meanUseOf } from "./variation.ts";

/** A task that could leave: its part of the node's load, and the traffic that its move would cause. */
export interface Sheddable extends Load {
  readonly costBytes: number;
}

/** The search considers at most this many tasks: those that reduce the overload most per byte moved. */
const MAX_CONSIDERED = 48;

function combined(load: Load, tasks: readonly Load[], combine: typeof add): Load {
  let { used, counted, production } = load;
  for (const task of tasks) {
    used = combine(used, task.used);
    counted = combine(counted, task.counted);
    production = combine(production, task.production);
  }
  return { used, counted, production };
}

export function loadWith(load: Load, task: Load): Load {
  return combined(load, [task], add);
}

export function loadWithout(load: Load, leaving: readonly Load[]): Load {
  return combined(load, leaving, subtract);
}

/** By how much `taken` passes `ceiling` of the capacity, as shares summed over the resources. */
function excessOf(taken: Resources, capacity: Resources, ceiling: number): number {
  let excess = excessIn(taken.cpuMillis, capacity.cpuMillis, ceiling);
  if (capacity.memoryBytes > 0) excess += excessIn(taken.memoryBytes, capacity.memoryBytes, ceiling);
  if (!taken.countableMillis) return excess;
  for (const name in taken.countableMillis)
    excess += excessIn(countableOf(taken, name), countableOf(capacity, name), ceiling);
  return excess;
}

function excessIn(taken: number, total: number, ceiling: number): number {
  return total > 0 ? Math.max(0, taken / total - ceiling) : Math.sign(taken);
}

/** Only measured use can grow by itself, so a `ceiling` under 1 applies only to it. */
function overloadOf({ used, counted, production }: Load, capacity: Resources, ceiling = 1): number {
  return excessOf(used, capacity, ceiling) + excessOf(counted, capacity, 1) + excessOf(production, capacity, 1);
}

/** The tasks whose move would reduce the overload, by the reduction per byte moved. */
function helpful<T extends Sheddable>(load: Load, capacity: Resources, tasks: readonly T[], ceiling: number): T[] {
  const overload = overloadOf(load, capacity, ceiling);
  return tasks
    .map((task) => ({
      task,
      worth: (overload - overloadOf(loadWithout(load, [task]), capacity, ceiling)) / (1 + task.costBytes),
    }))
    .filter(({ worth }) => worth > 0)
    .sort((left, right) => right.worth - left.worth)
    .slice(0, MAX_CONSIDERED)
    .map(({ task }) => task);
}

function search<T extends Sheddable>(
  load: Load,
  capacity: Resources,
  tasks: readonly T[],
  ceiling: number,
  meritOf: (remaining: Load) => number,
  random: () => number,
): T[] | undefined {
  const fitnessOf = (subset: readonly T[]): number => {
    const remaining = loadWithout(load, subset);
    const overload = overloadOf(remaining, capacity, ceiling);
    return overload > 0 ? -overload : meritOf(remaining) / subset.reduce((sum, task) => sum + task.costBytes, 1);
  };
  return bestSubset(helpful(load, capacity, tasks, ceiling), fitnessOf, random);
}

/** The set that ends the overload for the least traffic, if any does. */
export function cheapestToShed<T extends Sheddable>(
  load: Load,
  capacity: Resources,
  tasks: readonly T[],
  random: () => number,
): T[] | undefined {
  return search(load, capacity, tasks, 1, () => 1, random);
}

/** The one task that helps most for its cost, if any helps. */
export function mostHelpful<T extends Sheddable>(load: Load, capacity: Resources, tasks: readonly T[]): T[] {
  return helpful(load, capacity, tasks, 1).slice(0, 1);
}

/**
 * What an overloaded node should shed: the set with the best score per cost that brings it down to 90%; failing that
 * the cheapest that ends the overload; failing that the one task that helps most for its cost.
 */
export function chooseToShed<T extends Sheddable>(
  load: Load,
  capacity: Resources,
  tasks: readonly T[],
  random: () => number,
): T[] {
  // Bare scores differ a hundredfold near their floor, which would pay for moving almost everything.
  const meritOf = ({ used }: Load): number => 1 + moveScore(used, capacity);
  return (
    search(load, capacity, tasks, SUPER_TIGHT_ABOVE, meritOf, random) ??
    cheapestToShed(load, capacity, tasks, random) ??
    mostHelpful(load, capacity, tasks)
  );
}

/** A node with room in a busy cell is about this full. */
const TYPICAL_LOAD = 0.75;

/**
 * What a node takes its targets to be like, before any has made an offer: like itself, but less full. Judged by what
 * the source is spared alone, the most volatile task would always go, and would overload one node after another.
 */
function typicalTargetFor(source: Loaded): Loaded {
  const { capacity, variation } = source;
  const used = times(meanUseOf(source), Math.min(1, TYPICAL_LOAD / meanLoadOf(source)));
  return { used, capacity, variation: variation && { ...variation, cpuOffsetMillis: 0, memoryOffsetBytes: 0 } };
}

/** The time that a move takes besides its transfer, to be noticed and agreed. */
const LEAD_MS = 2_000;

/**
 * Of the tasks that would lessen the overload, and whose move could pay, the one that is likely to pay best for the time
 * that its move takes. The overload goes on meanwhile, so a few quick moves beat a slow one that gains a little more.
 */
export function bestPayingToShed<T extends Pick<Load, "used"> & { readonly durationMs: number }>(
  source: Loaded,
  tasks: readonly T[],
  payoffOf: (task: T, target: Loaded) => Payoff,
): T | undefined {
  const [empty, typical] = [{ used: NO_RESOURCES, capacity: source.capacity }, typicalTargetFor(source)];
  let best: { readonly task: T; readonly merit: number } | undefined;
  for (const task of tasks) {
    const helps = shortfallOf(withUseOf(source, { used: task.used }, -1)) < shortfallOf(source);
    if (!helps || !pays(payoffOf(task, empty))) continue;
    const { gainCoreMs, costCoreMs } = payoffOf(task, typical);
    const netCoreMs = gainCoreMs - costCoreMs;
    const merit = netCoreMs > 0 ? netCoreMs / (LEAD_MS + task.durationMs) : netCoreMs;
    if (!best || merit > best.merit) best = { task, merit };
  }
  return best?.task;
}

/** `chosen` without those that `mayStay`, given the load that the node would then have. The costliest stay first. */
export function withoutNeedless<T extends Sheddable>(
  load: Load,
  chosen: readonly T[],
  mayStay: (task: T, remaining: Load) => boolean,
): T[] {
  const leaving = new Set(chosen);
  for (const task of chosen.toSorted((left, right) => right.costBytes - left.costBytes)) {
    leaving.delete(task);
    if (!mayStay(task, loadWithout(load, [...leaving]))) leaving.add(task);
  }
  return chosen.filter((task) => leaving.has(task));
}
