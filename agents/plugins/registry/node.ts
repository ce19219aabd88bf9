import { ruleOf } from "../../../policy/admission.ts";
import { Phases } from "../../research/phases.ts";
import { ProbeQueue } from "../../research/probes/probe-queue.ts";
import { PROBE_VARIANTS } from "../../research/probes/variants.ts";
import { Timeshare } from "../../research/timeshare.ts";
import type { NodeContext, NodePlugin } from "../api/node.ts";
import { HealthChecks } from "../health-checks.ts";
import { OpportunisticEvictor } from "../opportunistic/node.ts";
import { Yielding } from "../preemption/node.ts";
import { UsageMeter } from "../sizing/node.ts";
import { Weigher } from "../usage-weights/node.ts";
import { WarmUp } from "../warm-up.ts";

export function nodePlugins(node: NodeContext): NodePlugin[] {
  const { policy } = node;
  const variant = PROBE_VARIANTS[policy.placement];
  const plugins: (NodePlugin | false | undefined)[] = [
    // Before the weigher, which goes by the use that this leaves.
    new WarmUp(node),
    ruleOf(policy).weightOverTime && new Weigher(node),
    policy.admission === "timeshare" && new Timeshare(node),
    new Yielding(node),
    new OpportunisticEvictor(node),
    new HealthChecks(node),
    new Phases(node),
    new UsageMeter(node),
    variant && new ProbeQueue(node, variant),
  ];
  return plugins.flatMap((plugin) => plugin || []);
}
