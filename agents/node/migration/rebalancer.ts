import { type Loaded, meanLoadOf, type Payoff, pays, withUseOf } from "../../../policy/payoff.ts";
import { balanceOf } from "../../../policy/rebalance.ts";
import { keepsSpread, preferencesMet } from "../../../policy/score.ts";
import type { NodeView } from "../../../protocol/node-view.ts";
import { NO_RESOURCES } from "../../../protocol/resources.ts";
import type { Policy } from "../../../protocol/spec/settings.ts";
import type { Move as MoveResult } from "../../../protocol/wire/messages/client.ts";
import type { LocalStay } from "../stays/local-stay.ts";
import type { MovePlan } from "./move.ts";
import type { Movable, MoveQueue } from "./move-queue.ts";
import type { Payoffs } from "./payoffs.ts";

const MAX_MISSES = 2;

interface RebalancerNeeds {
  readonly policy: Policy;
  readonly moves: MoveQueue;
  readonly payoffs: Payoffs;
}

/** Gives work to nodes that suit the packing better, one task at a time, for as long as the gain is clear. */
export class Rebalancer {
  private isBusy = false;

  constructor(private readonly node: RebalancerNeeds) {}

  /** A broker thinks that this node is crowded, or worth emptying. */
  takeHint(): void {
    const { policy, moves } = this.node;
    if (this.isBusy || !policy.rebalance) return;
    const source = moves.stayingView();
    const payoffOf = this.payoffFrom(source);
    // What would not pay even on an empty node is not worth a negotiation.
    const empty = { used: NO_RESOURCES, capacity: source.capacity };
    const promising = moves.movable().filter(({ stay }) => pays(payoffOf(stay, empty)));
    const planFor = (stay: LocalStay, latest: NodeView): MovePlan => {
      const payoffNow = this.payoffFrom(latest);
      return { reason: balanceOf(policy).reason, payoffAt: (target) => payoffNow(stay, target) };
    };
    this.isBusy = true;
    this.run(promising, planFor, () => {
      this.isBusy = false;
    });
  }

  /** At a user's command, whatever the moves cost. */
  rebalance(dryRun: boolean, done: (moves: MoveResult[]) => void): void {
    this.run(this.node.moves.movable({ heedsCooldown: false }), () => ({ dryRun }), done);
  }

  private payoffFrom(source: NodeView): (stay: LocalStay, target: Loaded) => Payoff {
    const { policy, payoffs } = this.node;
    const outlook = { turnoverMs: payoffs.turnoverMs(source), pinnedMs: payoffs.pinnedMs() };
    const purpose = balanceOf(policy).purposeOf(source, outlook);
    return (stay, target) => payoffs.of(purpose, stay, source, target);
  }

  private run(
    tasks: Movable[],
    planFor: (stay: LocalStay, source: NodeView) => MovePlan,
    done: (moves: MoveResult[]) => void,
  ): void {
    const { capacity } = this.node.moves.stayingView();
    const worthOf = ({ stay: { footprint }, costBytes }: Movable): number =>
      meanLoadOf({ ...footprint, capacity }) / (1 + costBytes);
    tasks.sort((left, right) => worthOf(left) - worthOf(right));
    const moves: MoveResult[] = [];
    // A dry run changes no node, so it keeps its own account of what it would have sent where.
    const planned: { readonly stay: LocalStay; readonly to: string }[] = [];
    const asPlanned = (node: Loaded, some: typeof planned, sign: 1 | -1): Loaded =>
      some.reduce((sum, { stay }) => withUseOf(sum, stay.footprint, sign), node);

    const next = (misses: number): void => {
      const stay = tasks.pop()?.stay;
      if (!stay || misses >= MAX_MISSES) {
        done(moves);
        return;
      }
      if (this.node.moves.isLeaving(stay)) {
        next(misses);
        return;
      }
      const source = this.node.moves.stayingView();
      const accepts = (target: NodeView): boolean => {
        const { spec } = stay.assignment;
        if (!keepsSpread(spec, source, target) || preferencesMet(target, spec) < preferencesMet(source, spec))
          return false;
        const arriving = planned.filter(({ to }) => to === target.name);
        const [from, to] = [asPlanned(source, planned, -1), asPlanned(target, arriving, 1)];
        return balanceOf(this.node.policy).isClearGain(from, to, stay.footprint);
      };
      const plan = planFor(stay, source);
      this.node.moves.move(stay, { ...plan, staysInCell: true, accepts }, (move) => {
        if (move.to !== undefined) {
          moves.push(move);
          if (plan.dryRun) planned.push({ stay, to: move.to });
        }
        next(move.to === undefined ? misses + 1 : misses);
      });
    };
    next(0);
  }
}
