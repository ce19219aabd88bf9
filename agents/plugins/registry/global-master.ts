import { ElasticMemory } from "../../research/elastic.ts";
import { Chooser } from "../../research/parsync/chooser.ts";
import { Distributor } from "../../research/pigeon/distributor.ts";
import { Prober } from "../../research/probes/prober.ts";
import { PROBE_VARIANTS } from "../../research/probes/variants.ts";
import { sampledQuality } from "../../research/quality.ts";
import type { MasterContext, MasterPlugin } from "../api/global-master.ts";
import { Backups } from "../backups.ts";
import { MoveProfiles } from "../move-profiles.ts";
import { MoveTracker } from "../moves.ts";
import { OpportunisticPlacer } from "../opportunistic/global-master.ts";
import { PreemptionNotes } from "../preemption/global-master.ts";
import { Quotas } from "../quotas.ts";
import * as scorers from "../scorers/index.ts";
import { servicePlugins } from "../services/global-master.ts";
import { Sizer } from "../sizing/global-master.ts";
import { Stragglers } from "../stragglers.ts";

/** In the order in which they hear of events, and in which users see their notes. */
export function defaultPlugins(context: MasterContext, strategy = strategyOf(context)): MasterPlugin[] {
  return [
    new Quotas(),
    ...servicePlugins(context),
    new MoveTracker(context),
    new MoveProfiles(context),
    new PreemptionNotes(context),
    new Backups(context),
    new Stragglers(context),
    new OpportunisticPlacer(context),
    new ElasticMemory(context),
    sampledQuality,
    new Sizer(context),
    ...Object.values(scorers).map((create) => create(context)),
    strategy,
  ].filter((plugin) => plugin !== undefined);
}

/** Undefined where the dispatcher places work by itself. */
function strategyOf(context: MasterContext): MasterPlugin | undefined {
  const { placement, sync } = context.policy;
  const variant = PROBE_VARIANTS[placement];
  if (sync) return new Chooser(context, sync);
  if (variant) return new Prober(context, variant);
  return placement === "pigeon" ? new Distributor(context) : undefined;
}
