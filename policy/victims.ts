import { amountOf, namesIn, type Resources } from "../protocol/resources.ts";

/** FitGpp's size: the length of a demand, with each resource as a share of the node. */
export function sizeOf(resources: Resources, capacity: Resources): number {
  const shares = namesIn(resources).map((name) => amountOf(resources, name) / (amountOf(capacity, name) || Infinity));
  return Math.hypot(...shares);
}

export interface VictimCost {
  readonly size: number;
  readonly graceMs: number;
}

/** FitGpp's score. The lowest is preempted: small tasks that are quick to stop. `most` is over all candidates. */
export function victimScore({ size, graceMs }: VictimCost, most: VictimCost, graceWeight: number): number {
  return (most.size > 0 ? size / most.size : 0) + (most.graceMs > 0 ? (graceWeight * graceMs) / most.graceMs : 0);
}

export interface RankedVictim {
  /** Higher goes first: a lower priority, or a queue further over its share. */
  readonly tier: number;
  readonly score: number;
}

/**
 * A minimal set of candidates whose preemption `isEnough`, or undefined if there is none. One victim of
 * the first tier is preferred to several. `mayTake` says whether another may join those already chosen.
 */
export function chooseVictims<T extends RankedVictim>(
  candidates: readonly T[],
  isEnough: (victims: readonly T[]) => boolean,
  mayTake: (victim: T, chosen: readonly T[]) => boolean = () => true,
): T[] | undefined {
  if (isEnough([])) return [];
  const ordered = candidates.toSorted((left, right) => right.tier - left.tier || left.score - right.score);
  const single = ordered.find((each) => each.tier === ordered[0]?.tier && mayTake(each, []) && isEnough([each]));
  if (single) return [single];
  let victims: T[] = [];
  for (const candidate of ordered) {
    if (mayTake(candidate, victims) && isEnough(victims.concat(candidate))) {
      victims.push(candidate);
      for (const victim of victims.toReversed()) {
        const others = victims.filter((each) => each !== victim);
        if (isEnough(others)) victims = others;
      }
      return victims;
    }
    if (mayTake(candidate, victims)) victims.push(candidate);
  }
  return undefined;
}

/** BIG-C's graceful preemption: every task gives up the same share of its CPU, so that all slow and none stops. */
export function shrinkEvenly(heldMillis: readonly number[], wantedMillis: number): number[] {
  const total = heldMillis.reduce((sum, millis) => sum + millis, 0);
  return heldMillis.map((millis) => Math.min(millis, Math.ceil((millis * Math.max(0, wantedMillis)) / total)));
}
