import { isOverloaded, type Load } from "../../../policy/admission.ts";
import { loadOf } from "../../../policy/score.ts";
import { cheapestToShed, loadWith } from "../../../policy/shedding.ts";
import type { Resources } from "../../../protocol/resources.ts";
import type { Policy } from "../../../protocol/spec/settings.ts";
import type { Assignment } from "../../../protocol/stay.ts";
import type { Scope } from "../../common/scope.ts";
import type { LocalStay } from "../stays/local-stay.ts";
import type { Occupancy } from "../stays/occupancy.ts";
import type { MovePlan } from "./move.ts";
import type { Movable, MoveQueue } from "./move-queue.ts";

export interface DisplacementNeeds {
  readonly scope: Scope;
  readonly policy: Policy;
  readonly occupancy: Occupancy;
  readonly moves: MoveQueue;
}

interface ForcedEntry {
  readonly footprint: Load;
  readonly spec: Assignment["spec"];
  /** Whether the commit still stands. */
  isWanted(): boolean;
  decided(isAdmitted: boolean): void;
}

/** A task that could run anywhere displaces only those that fit into smaller gaps: at most this share of its size. */
const MAX_DISPLACED_SHARE = 0.5;

/** A live move may be made for what is only noise, so then it has no other task interrupted either. */
function mayDisplace({ footprint, spec }: ForcedEntry, { used, stay }: Movable, capacity: Resources): boolean {
  if (spec.constraints.length > 0) return true;
  if (spec.migration === "live" && stay.assignment.spec.migration !== "live") return false;
  return loadOf({ used, capacity }) <= MAX_DISPLACED_SHARE * loadOf({ used: footprint.used, capacity });
}

/** Makes room for a forced task. It is admitted only once every task that it displaces holds a reservation elsewhere. */
export function displaceFor(entry: ForcedEntry, node: DisplacementNeeds): void {
  const { moves, occupancy } = node;
  const load = loadWith(moves.stayingLoad(), entry.footprint);
  const fitsNow = (): boolean =>
    !isOverloaded(loadWith(moves.stayingLoad({ onlyReserved: true }), entry.footprint), occupancy.view.capacity);
  const { capacity } = occupancy.view;
  const movable = node.policy.rebalance ? moves.movable().filter((task) => mayDisplace(entry, task, capacity)) : [];
  const displaced = cheapestToShed(load, capacity, movable, () => node.scope.random.next()) ?? [];
  const reserved = new Map<LocalStay, () => void>();
  const plans = new Map<LocalStay, MovePlan>();
  let isDecided = false;

  const decide = (isAdmitted: boolean): void => {
    if (isDecided) return;
    isDecided = true;
    entry.decided(isAdmitted);
    if (isAdmitted) for (const open of reserved.values()) open();
    else for (const [stay, plan] of plans) moves.abort(stay, "the task that displaced it was not admitted", plan);
  };

  if (displaced.length === 0) decide(false);
  for (const { stay } of displaced) {
    const gate = (open: () => void): void => {
      reserved.set(stay, open);
      if (reserved.size === displaced.length) decide(entry.isWanted() && fitsNow());
    };
    const plan = { gate, reason: "to make way for a task that fits nowhere else" };
    plans.set(stay, plan);
    moves.move(stay, plan, () => decide(false));
  }
}
