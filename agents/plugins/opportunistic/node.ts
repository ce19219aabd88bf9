import { isInTheWay } from "../../../policy/opportunistic.ts";
import type { NodeView } from "../../../protocol/node-view.ts";
import { NO_RESOURCES, type Resources, subtract } from "../../../protocol/resources.ts";
import type { NodeParts } from "../../node/parts.ts";
import type { Resident } from "../../node/stays/residents.ts";
import type { NodeFeature } from "../api/node.ts";

/** At a node: evicts opportunistic tasks, youngest first, as soon as regular work needs their room. */
export class OpportunisticEvictor implements NodeFeature {
  constructor(private readonly node: NodeParts) {}

  started(): void {
    this.changed();
  }

  changed(): void {
    const { occupancy, residents } = this.node;
    if (!occupancy.view.opportunistic?.cpuMillis) return;
    const all = residents.all();
    // A task that has just started counts at its request. For CPU, where opportunistic tasks have the lowest weight,
    // that guess can wait for a measurement; for memory it cannot.
    const measuredOf = ({ footprint, terms }: Resident): Resources => {
      const used = footprint?.used ?? NO_RESOURCES;
      return terms.use ? used : { ...used, cpuMillis: 0 };
    };
    const cpuMillis = all.reduce((sum, resident) => sum + measuredOf(resident).cpuMillis, 0);
    let view: NodeView = { ...occupancy.view, used: { ...occupancy.view.used, cpuMillis } };
    const lodgers = all.filter(({ footprint }) => footprint?.opportunistic);
    lodgers.sort(
      (left, right) => Number(right.isStopping) - Number(left.isStopping) || right.startedAtMs - left.startedAtMs,
    );
    for (const lodger of lodgers) {
      const used = measuredOf(lodger);
      const { resources: opportunistic } = lodger.assignment.spec;
      if (!lodger.isStopping) {
        if (!isInTheWay(view, opportunistic, used)) continue;
        residents.stop(lodger, "evicted");
      }
      const remaining = subtract(view.opportunistic ?? NO_RESOURCES, opportunistic);
      view = { ...view, used: subtract(view.used, used), opportunistic: remaining };
    }
  }
}
