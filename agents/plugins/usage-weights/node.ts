import { ruleOf } from "../../../policy/admission.ts";
import { countUnsatisfiedOn, FIRST_PENALTY } from "../../../policy/flex.ts";
import type { Message } from "../../../protocol/wire/envelope.ts";
import type { NodeAction, NodeActions, NodeContext, NodePlugin, StayView } from "../api/node.ts";

const REWEIGH_EVERY_MS = 30_000;

/** At a node: keeps each task's weight up to date, under the rules that follow tasks over time. */
export class Weigher implements NodePlugin {
  private penalty = FIRST_PENALTY;
  private readonly weighedAtMs = new WeakMap<StayView, number>();

  constructor(private readonly node: NodeContext) {
    if (node.policy.admission === "reclaim") node.every(REWEIGH_EVERY_MS, () => this.weighAll());
  }

  onAdmitted(stay: StayView): NodeActions {
    return this.weigh(stay);
  }

  onMeasured(stay: StayView): NodeActions {
    return this.weigh(stay);
  }

  onChanged(): NodeActions {
    const { view, stays, policy } = this.node;
    if (policy.admission !== "flex") return;
    const unsatisfied = countUnsatisfiedOn(view.used, view.capacity, () =>
      stays
        .active()
        .map(({ assignment, footprint }) => ({ request: assignment.spec.resources, demand: footprint.used })),
    );
    return unsatisfied === (view.unsatisfied ?? 0) ? undefined : [{ type: "publish", figures: { unsatisfied } }];
  }

  onMasterMessage(message: Message): NodeActions {
    if (message.type !== "PenaltyUpdate") return;
    this.penalty = message.penalty;
    return this.weighAll();
  }

  private weigh(stay: StayView): NodeActions {
    const { use, weight: lastWeight } = stay.adjustments;
    if (!use) return;
    const nowMs = this.node.nowMs();
    const elapsedMs = nowMs - (this.weighedAtMs.get(stay) ?? nowMs);
    // A task that has moved here was admitted by its settled weight.
    const ageMs = stay.id.move > 0 ? Number.POSITIVE_INFINITY : nowMs - stay.startedAtMs;
    const previous = lastWeight && { weight: lastWeight, elapsedMs };
    const observed = { request: stay.assignment.spec.resources, use, ageMs, previous, penalty: this.penalty };
    this.weighedAtMs.set(stay, nowMs);
    return [{ type: "adjust", stay: stay.id, change: { weight: ruleOf(this.node.policy).weightOverTime?.(observed) } }];
  }

  private *weighAll(): Iterable<NodeAction> {
    for (const stay of this.node.stays.active()) yield* this.weigh(stay) ?? [];
    yield { type: "updateMasterSoon" };
  }
}
