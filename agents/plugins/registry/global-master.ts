import type { Scope } from "../../common/scope.ts";
import type { GlobalParts } from "../../global-master/parts.ts";
import { ElasticMemory } from "../../research/elastic.ts";
import { Chooser } from "../../research/parsync/chooser.ts";
import { Distributor } from "../../research/pigeon/distributor.ts";
import { Prober } from "../../research/probes/prober.ts";
import { PROBE_VARIANTS } from "../../research/probes/variants.ts";
import type { MasterFeature, Placer } from "../api/global-master.ts";
import { Backups } from "../backups.ts";
import { DisruptionBudget } from "../disruption-budget.ts";
import { MoveTracker } from "../moves.ts";
import { OpportunisticPlacer } from "../opportunistic/global-master.ts";
import { PreemptionNotes } from "../preemption/global-master.ts";
import { Quotas } from "../quotas.ts";
import { GpuPacking, Preferences, Spreading, StableNodes } from "../rankers.ts";
import { Rollouts } from "../rollouts.ts";
import { Sizer } from "../sizing/global-master.ts";

export function masterFeatures(scope: Scope, master: GlobalParts): MasterFeature[] {
  const { policy } = master.settings;
  const budget = new DisruptionBudget(scope);
  const rollouts = new Rollouts(budget);
  const quotas = new Quotas();
  const plugins: (MasterFeature | false | undefined)[] = [
    quotas,
    rollouts,
    budget,
    new MoveTracker(rollouts),
    new PreemptionNotes(),
    new Backups(),
    new OpportunisticPlacer(scope, master),
    new ElasticMemory(),
    new Sizer(quotas),
    new Preferences(),
    new Spreading(),
    policy.preferStableNodes && new StableNodes(scope),
    policy.packing === "tight" && new GpuPacking(),
  ];
  return plugins.flatMap((plugin) => plugin || []);
}

/** Undefined where the core agents place work by themselves. */
export function placerOf(scope: Scope, master: GlobalParts): Placer | undefined {
  const { placement, sync } = master.settings.policy;
  const variant = PROBE_VARIANTS[placement];
  if (sync) return new Chooser(scope, master, sync);
  if (variant) return new Prober(scope, master, variant);
  return placement === "pigeon" ? new Distributor(scope, master) : undefined;
}
