import { bindingLoad, isClearlyOverloaded, isOverloaded, type Load, ruleOf } from "../../../policy/admission.ts";
import { chooseToShed, loadWithout, withoutNeedless } from "../../../policy/shedding.ts";
import { refusalWhenEmpty } from "../../../policy/verdict.ts";
import { chooseVictims } from "../../../policy/victims.ts";
import { fitsIn } from "../../../protocol/resources.ts";
import { rankOfPriority } from "../../../protocol/spec/job.ts";
import type { NodeParts } from "../parts.ts";
import type { Resident } from "../stays/residents.ts";
import type { MovePlan } from "./move.ts";

/** Only an overload that lasts this long is worth restarting a task for. */
const SUSTAINED_MS = 60_000;
/** Adopted tasks count at their requests until they are measured, which can look like overload. */
const SETTLING_MS = 5_000;
const STUCK_MS = 20_000;
/** The cap on one node's moves for overload, in each `moveCooldown`. */
const MAX_MOVES_PER_COOLDOWN = 20;

function mayEvict({ assignment: { spec } }: Resident): boolean {
  return spec.preemptible && spec.onDisconnect !== "wait";
}

/** Decides which tasks must leave this node. */
export class Shedder {
  private misplaced: Resident[] = [];
  private overloadedSinceMs: number | undefined;
  private calmUntilMs = Number.NEGATIVE_INFINITY;
  private recentMovesAtMs: number[] = [];

  constructor(private readonly node: NodeParts) {}

  settle(): void {
    if (this.node.occupancy.view.tasks > 0) this.calmUntilMs = this.node.scope.clock.nowMs() + SETTLING_MS;
  }

  /** After the labels or the capacity have changed. */
  findMisplaced(): void {
    const { residents, occupancy } = this.node;
    this.misplaced = residents.running().filter(({ assignment }) => refusalWhenEmpty(occupancy.view, assignment.spec));
  }

  isStrained(): boolean {
    const { occupancy, policy, scope } = this.node;
    const { view } = occupancy;
    if (isOverloaded(bindingLoad(policy, view), view.capacity)) this.overloadedSinceMs ??= scope.clock.nowMs();
    else this.overloadedSinceMs = undefined;
    if (this.misplaced.length > 0) this.findMisplaced();
    if (this.misplaced.length > 0) return true;
    return this.overloadedSinceMs !== undefined && (policy.rebalance || this.mustEvict(view));
  }

  shed(): void {
    const { scope, policy, residents } = this.node;
    for (const resident of this.misplaced) {
      if (resident.assignment.spec.migration === "never" && mayEvict(resident)) residents.stop(resident, "evicted");
    }
    if (policy.rebalance) this.sendAway(this.misplaced, { mayForce: true });
    if (scope.clock.nowMs() < this.calmUntilMs) return;
    if (!(policy.rebalance && this.moveForOverload())) this.evict();
  }

  /** False if there is nothing left to try. */
  private moveForOverload(): boolean {
    const { scope, policy, occupancy } = this.node;
    const nowMs = scope.clock.nowMs();
    const load = this.node.mover.stayingLoad();
    const { capacity } = occupancy.view;
    this.recentMovesAtMs = this.recentMovesAtMs.filter((atMs) => nowMs - atMs < policy.moveCooldownMs);
    if (this.recentMovesAtMs.length >= MAX_MOVES_PER_COOLDOWN || !isOverloaded(load, capacity)) return false;
    const isSpared = ruleOf(policy).sparesProduction && fitsIn(load.production, capacity);
    const movable = this.node.mover
      .movable({ mayRestart: nowMs - (this.overloadedSinceMs ?? nowMs) >= SUSTAINED_MS })
      .filter(({ resident }) => !isSpared || resident.assignment.spec.priority !== "production");
    const best = chooseToShed(load, capacity, movable, () => scope.random.next());
    const chosen = withoutNeedless(load, best, ({ resident }, remaining) =>
      resident.assignment.spec.migration === "live"
        ? !isOverloaded(remaining, capacity)
        : !isClearlyOverloaded(policy, remaining, capacity),
    );
    this.sendAway(
      chosen.map(({ resident }) => resident),
      {},
    );
    return chosen.length > 0;
  }

  private mustEvict({ counted }: Load): boolean {
    const { policy, occupancy } = this.node;
    return ruleOf(policy).whenOver === "evict" && !fitsIn(counted, occupancy.view.capacity);
  }

  /** The node has promised more than it has, and no move can mend that. The lowest priority goes, youngest first. */
  private evict(): void {
    const { residents, occupancy } = this.node;
    const load = this.node.mover.stayingLoad();
    if (!this.mustEvict(load)) return;
    const isProductionSafe = fitsIn(load.production, occupancy.view.capacity);
    const candidates = residents.running().flatMap((resident) => {
      const { assignment, footprint, startedAtMs } = resident;
      const tier = rankOfPriority(assignment.spec.priority);
      const isSafe = !mayEvict(resident) || this.node.mover.isLeaving(resident) || (tier === 0 && isProductionSafe);
      return footprint && !isSafe ? [{ ...footprint, resident, tier, score: -startedAtMs }] : [];
    });
    const victims = chooseVictims(candidates, (some) => !this.mustEvict(loadWithout(load, some)));
    for (const { resident } of victims ?? []) residents.stop(resident, "evicted");
  }

  evacuate(): void {
    this.sendAway(this.node.residents.running(), { mayForce: true });
  }

  private sendAway(residents: readonly Resident[], plan: MovePlan): void {
    const { clock } = this.node.scope;
    for (const resident of residents) {
      if (clock.nowMs() < resident.stuckUntilMs) continue;
      if (this.node.mover.isLeaving(resident) || this.node.mover.obstacleTo(resident)) continue;
      this.node.mover.move(resident, plan, ({ to }) => {
        if (to === undefined) resident.stuckUntilMs = clock.nowMs() + STUCK_MS;
        else this.recentMovesAtMs.push(clock.nowMs());
      });
    }
  }
}
