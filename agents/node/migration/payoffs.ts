import {
  type Loaded,
  meanLoadOf,
  type Payoff,
  type Purpose,
  payoffOf,
  remainingMsOf,
  turnoverMsOf,
} from "../../../policy/payoff.ts";
import type { NodeView } from "../../../protocol/node-view.ts";
import type { Scope } from "../../common/scope.ts";
import type { LocalStay } from "../stays/local-stay.ts";
import type { StayTable } from "../stays/stay-table.ts";
import type { MoveCosts } from "./move-costs.ts";

interface PayoffNeeds {
  readonly scope: Scope;
  readonly stays: StayTable;
  readonly costs: MoveCosts;
}

const IMPOSSIBLE: Payoff = { gainCoreMs: 0, costCoreMs: Number.POSITIVE_INFINITY };

/** Gathers what this node knows of its tasks for `payoffOf`. */
export class Payoffs {
  constructor(private readonly node: PayoffNeeds) {}

  /** A target that is only imagined is taken to be in the same rack. */
  of(purpose: Purpose, stay: LocalStay, source: Loaded, target: NodeView | Loaded): Payoff {
    const cost = this.node.costs.predict(stay, "name" in target ? target : undefined);
    if (!cost) return IMPOSSIBLE;
    const { used, variation } = stay.footprint;
    const task = { used, variation, spec: stay.assignment.spec, remainingMs: this.remainingMsOf(stay), cost };
    return payoffOf(purpose, task, source, target);
  }

  turnoverMs({ capacity }: Loaded): number {
    const tasks = this.node.stays.active().map((stay) => {
      const { used, variation } = stay.footprint;
      return { load: meanLoadOf({ used, variation, capacity }), remainingMs: this.remainingMsOf(stay) };
    });
    return turnoverMsOf(tasks);
  }

  /** How long the tasks that rebalancing never moves are expected to run. */
  pinnedMs(): number {
    const pinned = this.node.stays
      .active()
      .filter(({ assignment: { spec } }) => spec.migration === "never" || spec.migration === "restart");
    return Math.max(0, ...pinned.map((stay) => this.remainingMsOf(stay)));
  }

  private remainingMsOf(stay: LocalStay): number {
    return remainingMsOf(stay.assignment, stay.ranMsAt(this.node.scope.clock.nowMs()));
  }
}
