import { distanceBetween, moveCostOf, type Site } from "../../../policy/move-cost.ts";
import type { Policy } from "../../../protocol/spec/settings.ts";
import type { MoveCost } from "../../../protocol/stay.ts";
import type { Scope } from "../../common/scope.ts";
import type { LocalStay } from "../stays/local-stay.ts";
import type { Occupancy } from "../stays/occupancy.ts";

interface MoveCostNeeds {
  readonly scope: Scope;
  readonly policy: Policy;
  readonly occupancy: Occupancy;
}

export interface Prediction extends MoveCost {
  /** Run time that the task must repeat: all of it after a move by restart, and otherwise none. */
  readonly lostMs: number;
}

/** What this node expects its moves to cost. */
export class MoveCosts {
  constructor(private readonly node: MoveCostNeeds) {}

  /** Without a target, for one in the same rack. Undefined if a live move cannot converge. */
  predict(stay: LocalStay, target?: Site): Prediction | undefined {
    const { scope, policy, occupancy } = this.node;
    const { spec, progressMs } = stay.assignment;
    const distance = target ? distanceBetween(occupancy.view, target) : 1;
    const cost = moveCostOf(policy, spec, stay.footprint.used.memoryBytes, distance);
    const ranMs = progressMs + Math.max(0, scope.clock.nowMs() - stay.startedAtMs - stay.forgoneMs);
    return cost && { ...cost, lostMs: spec.migration === "restart" ? ranMs : 0 };
  }
}
