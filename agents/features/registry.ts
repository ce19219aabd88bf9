import { ruleOf } from "../../policy/admission.ts";
import type { Scope } from "../common/scope.ts";
import type { GlobalParts } from "../global-master/parts.ts";
import type { CellParts } from "../local-master/parts.ts";
import type { NodeParts } from "../node/parts.ts";
import { strategyOf } from "../strategies/registry.ts";
import type { CellExtension } from "../strategies/seam.ts";
import { Backups } from "./backups.ts";
import { DisruptionBudget } from "./disruption.ts";
import { ElasticMemory } from "./elastic.ts";
import { Health } from "./health.ts";
import { MoveTracker } from "./moves.ts";
import { IdleRoomFeed, OpportunisticEvictor, OpportunisticPlacer } from "./opportunistic.ts";
import { Phases } from "./phases.ts";
import { Quotas } from "./quotas.ts";
import { GpuPacking, Preferences, Spreading, StableNodes } from "./rankers.ts";
import { Rollouts } from "./rollouts.ts";
import type { MasterFeature, NodeFeature } from "./seam.ts";
import { Sizer, UsageMeter } from "./sizing.ts";
import { Timeshare } from "./timeshare.ts";
import { WarmUp } from "./warm-up.ts";
import { PenaltyController, Weigher } from "./weights.ts";
import { PreemptionNotes, Yielding } from "./yielding.ts";

function present<T>(parts: readonly (T | false | undefined)[]): T[] {
  return parts.flatMap((part) => (part ? [part] : []));
}

export function masterFeatures(scope: Scope, master: GlobalParts): MasterFeature[] {
  const { policy } = master.settings;
  const budget = new DisruptionBudget(scope);
  const rollouts = new Rollouts(budget);
  const quotas = new Quotas();
  return present<MasterFeature>([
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
  ]);
}

export function cellFeatures(cell: CellParts): Partial<CellExtension>[] {
  return present<Partial<CellExtension>>([
    new IdleRoomFeed(),
    cell.policy.admission === "flex" && new PenaltyController(cell),
    strategyOf(cell.policy)?.atLocalMaster?.(cell),
  ]);
}

export function nodeFeatures(node: NodeParts): NodeFeature[] {
  const { policy } = node;
  return present<NodeFeature>([
    // Before the weigher, which goes by the use that this leaves.
    new WarmUp(node),
    ruleOf(policy).weightOverTime && new Weigher(node),
    policy.admission === "timeshare" && new Timeshare(node),
    new Yielding(node),
    new OpportunisticEvictor(node),
    new Health(node),
    new Phases(node),
    new UsageMeter(node),
    strategyOf(policy)?.atNode?.(node),
  ]);
}
