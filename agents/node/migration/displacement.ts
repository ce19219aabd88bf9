import { isOverloaded, type Load } from "../../../policy/admission.ts";
import { cheapestRelief, loadWith } from "../../../policy/shedding.ts";
import type { NodeParts } from "../parts.ts";
import type { Resident } from "../stays/residents.ts";
import type { MovePlan } from "./move.ts";

export interface ForcedEntry {
  readonly footprint: Load;
  /** Whether the commit still stands. */
  isWanted(): boolean;
  decided(isAdmitted: boolean): void;
}

/** Makes room for a forced task. It is admitted only once every task that it displaces holds a reservation elsewhere. */
export function displaceFor(entry: ForcedEntry, node: NodeParts): void {
  const { mover, occupancy } = node;
  const load = loadWith(mover.stayingLoad(), entry.footprint);
  const fitsNow = (): boolean =>
    !isOverloaded(loadWith(mover.stayingLoad({ onlyReserved: true }), entry.footprint), occupancy.view.capacity);
  const movable = node.policy.rebalance ? mover.movable() : [];
  const displaced = cheapestRelief(load, occupancy.view.capacity, movable, () => node.scope.random.next()) ?? [];
  const reserved = new Map<Resident, () => void>();
  const plans = new Map<Resident, MovePlan>();
  let isDecided = false;

  const decide = (isAdmitted: boolean): void => {
    if (isDecided) return;
    isDecided = true;
    entry.decided(isAdmitted);
    if (isAdmitted) for (const proceed of reserved.values()) proceed();
    else
      for (const [resident, plan] of plans) mover.abort(resident, "the task that displaced it was not admitted", plan);
  };

  if (displaced.length === 0) decide(false);
  for (const { resident } of displaced) {
    const gate = (proceed: () => void): void => {
      reserved.set(resident, proceed);
      if (reserved.size === displaced.length) decide(entry.isWanted() && fitsNow());
    };
    const plan = { gate };
    plans.set(resident, plan);
    mover.move(resident, plan, () => decide(false));
  }
}
