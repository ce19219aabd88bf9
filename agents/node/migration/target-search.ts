import { hasFilledUp, refusalOfBid } from "../../../policy/admission.ts";
import { KEPT_SPREAD_WEIGHT, scoreOfBid, withPreferences } from "../../../policy/candidates.ts";
import { distanceBetween } from "../../../policy/move-cost.ts";
import { forcedPayoff, formatPayoff, type Payoff, pays } from "../../../policy/payoff.ts";
import { hasHeadroomFor, keepsSpread } from "../../../policy/score.ts";
import { firstMissing } from "../../../protocol/compat/capabilities.ts";
import { formatRefusal, type NodeView, type Refusal } from "../../../protocol/node-view.ts";
import type { Resources } from "../../../protocol/resources.ts";
import { needsOf } from "../../../protocol/spec/job.ts";
import type { Policy } from "../../../protocol/spec/settings.ts";
import type { Departure } from "../../../protocol/stay.ts";
import { type Address, groups } from "../../../protocol/wire/addresses.ts";
import type { MessageOf } from "../../../protocol/wire/envelope.ts";
import type { Bid, Candidate } from "../../../protocol/wire/messages/negotiation.ts";
import type { Seeker } from "../../negotiation/negotiation.ts";
import type { MoveOptions } from "../../plugins/api/node.ts";
import type { LocalStay } from "../stays/local-stay.ts";
import type { MoveCosts } from "./move-costs.ts";

export interface TargetCriteria extends MoveOptions {
  /** The one node that will do. */
  readonly to?: string;
  /** Whether a target may be asked to make room, if the task has constraints. */
  readonly mayForce?: boolean;
  /** The same for any task, if the cell has room for it only in pieces. */
  readonly mayDefragment?: boolean;
  /** Why the node moves the task unasked, for the log and the trace. */
  readonly reason?: string;
  accepts?(target: NodeView): boolean;
  /** For a move that is made only if it pays. Its target is chosen by cost. */
  payoffAt?(target: NodeView): Payoff;
}

export interface ChosenTarget {
  readonly departure: Departure;
  /** What asks the target for a reservation. */
  readonly request: MessageOf<"TaskMigrationProcessRequest">;
}

interface SearchNeeds {
  readonly policy: Policy;
  readonly occupancy: { readonly view: NodeView };
  readonly costs: MoveCosts;
}

interface SearchListener {
  chosen(target: ChosenTarget): void;
  abort(problem: string): void;
}

export const NO_ROOM = "no other node has room for it";
const DOES_NOT_PAY = "a move to any node with room would cost more than it gains";

/** A move's side of its negotiation: whom it asks, and how it judges their offers. */
export class TargetSearch implements Seeker {
  readonly bid: Bid;
  readonly advisers: readonly Address[];
  readonly guide: Address | undefined;
  readonly invited: string | undefined;
  readonly exclude: readonly string[];
  readonly mayForce: boolean;
  private readonly use: Resources;
  private problem = NO_ROOM;

  constructor(
    private readonly node: SearchNeeds,
    private readonly stay: LocalStay,
    private readonly criteria: TargetCriteria,
    private readonly listener: SearchListener,
  ) {
    const { to, staysInCell, accepts, mayForce = false, mayDefragment = false } = criteria;
    const { spec } = stay.assignment;
    const { name, cell } = node.occupancy.view;
    this.use = stay.footprint.used;
    const moving = { from: name, cell, use: this.use, staysInCell };
    this.bid = { task: { job: stay.id.job, index: stay.id.index }, needs: needsOf(spec), moving };
    const otherCells = staysInCell ? [] : [groups.anyGlobalMaster];
    this.advisers = to === undefined ? [groups.anyBroker(cell), ...otherCells] : [];
    // A caller that judges targets itself needs many to choose from.
    const isGuided = spec.spread !== undefined && to === undefined && !accepts;
    this.guide = isGuided ? groups.queue(spec.queue) : undefined;
    this.invited = to;
    this.exclude = [name];
    this.mayForce = spec.constraints.length > 0 ? mayForce : mayDefragment;
  }

  rescore(target: NodeView): number | undefined {
    if (this.criteria.accepts?.(target) === false) return undefined;
    const { view } = this.node.occupancy;
    const payoff = this.criteria.payoffAt?.(target);
    if (payoff && !this.checkPays(payoff)) return undefined;
    const score = payoff
      ? this.scoreByCost(target, payoff)
      : scoreOfBid(this.node.policy, target, this.bid) / distanceBetween(view, target);
    return keepsSpread(this.stay.assignment.spec, view, target) ? score : score / KEPT_SPREAD_WEIGHT;
  }

  commit({ node: target, forced }: Candidate, others: readonly Candidate[]): boolean {
    const { use } = this;
    const { stay, spec, preemptions, estimateMs } = this.stay.assignment;
    // An old broker may name a node that would strip or misread the job.
    if (firstMissing(spec.requires, target.capabilities) !== undefined) return false;
    const prediction = this.node.costs.predict(this.stay, target);
    if (!prediction || prediction.durationMs > (this.criteria.withinMs ?? Number.POSITIVE_INFINITY)) return false;
    const { payoffAt } = this.criteria;
    const payoff = payoffAt && (forced ? forcedPayoff(target, payoffAt) : payoffAt(target));
    if (payoff && !(forced ? pays(payoff) : this.checkPays(payoff))) return false;
    const { lostMs: _, ...predicted } = prediction;
    const move = stay.move + 1;
    const assignment = { stay: { ...stay, move }, spec, progressMs: 0, preemptions, estimateMs };
    const expectsHeadroom =
      hasHeadroomFor(target, use) && others.some((other) => !other.forced && hasHeadroomFor(other.node, use));
    const reason = payoff ? `${this.criteria.reason}, ${formatPayoff(payoff)}` : this.criteria.reason;
    const terms = {
      use,
      variation: this.stay.footprint.variation,
      expectsHeadroom,
      expectsTasks: payoff && !forced ? target.tasks : undefined,
    };
    this.listener.chosen({
      departure: { to: { cell: target.cell, node: target.name }, move, forced, predicted },
      request: { type: "TaskMigrationProcessRequest", assignment, forced, reason, ...terms },
    });
    return true;
  }

  failed(refusal: Refusal | undefined): void {
    const { to } = this.criteria;
    if (to === undefined) this.listener.abort(this.problem);
    else if (refusal) this.listener.abort(`${to} refused: ${formatRefusal(refusal)}`);
    else this.listener.abort(`${to} does not answer, or is too far`);
  }

  /** The target could still take the task, but is fuller than its offer was. */
  hasOnlyFilledUp(request: ChosenTarget["request"], target: NodeView): boolean {
    return hasFilledUp(target, request) && !refusalOfBid(this.node.policy, target, this.bid);
  }

  /** Whether the move pays. If not, that is the reason to give should no target be found. */
  private checkPays(payoff: Payoff): boolean {
    if (!pays(payoff)) this.problem = DOES_NOT_PAY;
    return pays(payoff);
  }

  /** The gain is much the same at any target. Tight packing still wants the fullest. */
  private scoreByCost(target: NodeView, { costCoreMs }: Payoff): number {
    const { policy } = this.node;
    const score =
      policy.packing === "tight" ? scoreOfBid(policy, target, this.bid) : withPreferences(1, target, this.bid.needs);
    return score / costCoreMs;
  }
}
