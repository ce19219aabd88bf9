import { isInTheWay } from "../../../policy/opportunistic.ts";
import type { NodeView } from "../../../protocol/node-view.ts";
import { NO_RESOURCES, type Resources, subtract } from "../../../protocol/resources.ts";
import type { NodeAction, NodeActions, NodeContext, NodePlugin, StayView } from "../api/node.ts";

/**
 * A task that has just started counts at its request. For CPU, where opportunistic tasks have the lowest weight, that
 * guess can wait for a measurement; for memory it cannot.
 */
function measuredUseOf({ footprint: { used }, adjustments }: StayView): Resources {
  return adjustments.use ? used : { ...used, cpuMillis: 0 };
}

/** At a node: evicts opportunistic tasks, youngest first, as soon as regular work needs their room. */
export class OpportunisticEvictor implements NodePlugin {
  constructor(private readonly node: NodeContext) {}

  onAdmitted(): NodeActions {
    return this.onChanged();
  }

  onChanged(): NodeActions {
    return this.node.view.opportunistic?.cpuMillis ? this.evict() : undefined;
  }

  private *evict(): Iterable<NodeAction> {
    const all = this.node.stays.all();
    const cpuMillis = all.reduce((sum, stay) => sum + measuredUseOf(stay).cpuMillis, 0);
    let view: NodeView = { ...this.node.view, used: { ...this.node.view.used, cpuMillis } };
    const candidates = all.filter(({ footprint }) => footprint.opportunistic);
    candidates.sort(
      (left, right) => Number(left.isActive) - Number(right.isActive) || right.startedAtMs - left.startedAtMs,
    );
    for (const stay of candidates) {
      const used = measuredUseOf(stay);
      const { resources } = stay.assignment.spec;
      if (stay.isActive) {
        if (!isInTheWay(view, resources, used)) continue;
        yield { type: "stop", stay: stay.id, reason: "evicted" };
      }
      const remaining = subtract(view.opportunistic ?? NO_RESOURCES, resources);
      view = { ...view, used: subtract(view.used, used), opportunistic: remaining };
    }
  }
}
