import { largerOf } from "../../policy/sizing.ts";
import type { Resources } from "../../protocol/resources.ts";
import type { NodeActions, NodeContext, NodePlugin, StayView } from "./api/node.ts";

const WARM_UP_MS = 60_000;

/** A task that a move has started afresh uses little at first. For a while it counts for at least what it used before. */
export class WarmUp implements NodePlugin {
  private warming: Map<StayView, { readonly before: Resources; latest: Resources }> | undefined;

  constructor(private readonly node: NodeContext) {}

  onAdmitted(stay: StayView): undefined {
    const { use } = stay.adjustments;
    if (!use || stay.assignment.spec.migration === "live") return;
    const uses = { before: use, latest: use };
    this.warming ??= new Map();
    this.warming.set(stay, uses);
    this.node.after(WARM_UP_MS, () => {
      this.warming?.delete(stay);
      return [{ type: "adjust", stay: stay.id, change: { use: uses.latest } }, { type: "updateMasterSoon" }];
    });
  }

  onMeasured(stay: StayView, use: Resources): NodeActions {
    const uses = this.warming?.get(stay);
    if (!uses) return;
    uses.latest = use;
    return [{ type: "adjust", stay: stay.id, change: { use: largerOf(use, uses.before) } }];
  }
}
