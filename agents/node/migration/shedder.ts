import { bindingLoad, isClearlyOverloaded, isOverloaded, type Load, ruleOf } from "../../../policy/admission.ts";
import { chooseToShed, loadWithout, withoutNeedless } from "../../../policy/shedding.ts";
import { refusalWhenEmpty } from "../../../policy/verdict.ts";
import { chooseVictims } from "../../../policy/victims.ts";
import { fitsIn } from "../../../protocol/resources.ts";
import { rankOfPriority } from "../../../protocol/spec/job.ts";
import type { Policy } from "../../../protocol/spec/settings.ts";
import type { Scope } from "../../common/scope.ts";
import type { LocalStay } from "../stays/local-stay.ts";
import type { Occupancy } from "../stays/occupancy.ts";
import type { StayTable } from "../stays/stay-table.ts";
import type { MovePlan } from "./move.ts";
import type { MoveQueue } from "./move-queue.ts";

/** Only an overload that lasts this long is worth restarting a task for. */
const SUSTAINED_MS = 60_000;
/** Adopted tasks count at their requests until they are measured, which can look like overload. */
const SETTLING_MS = 5_000;
const STUCK_MS = 20_000;
/** The cap on one node's moves for overload, in each `moveCooldown`. */
const MAX_MOVES_PER_COOLDOWN = 20;

interface ShedderNeeds {
  readonly scope: Scope;
  readonly policy: Policy;
  readonly occupancy: Occupancy;
  readonly moves: MoveQueue;
  readonly stays: StayTable;
}

function mayEvict({ assignment: { spec } }: LocalStay): boolean {
  return spec.preemptible && spec.onDisconnect !== "wait";
}

/** Decides which tasks must leave this node. */
export class Shedder {
  private misplaced: LocalStay[] = [];
  private overloadedSinceMs: number | undefined;
  private calmUntilMs = Number.NEGATIVE_INFINITY;
  private recentMovesAtMs: number[] = [];

  constructor(private readonly node: ShedderNeeds) {}

  settle(): void {
    if (this.node.occupancy.view.tasks > 0) this.calmUntilMs = this.node.scope.clock.nowMs() + SETTLING_MS;
  }

  /** After the labels or the capacity have changed. */
  findMisplaced(): void {
    const { stays, occupancy } = this.node;
    this.misplaced = stays.active().filter(({ assignment }) => refusalWhenEmpty(occupancy.view, assignment.spec));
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
    const { scope, policy, stays } = this.node;
    for (const stay of this.misplaced) {
      if (stay.assignment.spec.migration === "never" && mayEvict(stay)) stays.stop(stay, "evicted");
    }
    if (policy.rebalance) this.sendAway(this.misplaced, { mayForce: true });
    if (scope.clock.nowMs() < this.calmUntilMs) return;
    if (!(policy.rebalance && this.moveForOverload())) this.evict();
  }

  /** False if there is nothing left to try. */
  private moveForOverload(): boolean {
    const { scope, policy, occupancy } = this.node;
    const nowMs = scope.clock.nowMs();
    const load = this.node.moves.stayingLoad();
    const { capacity } = occupancy.view;
    this.recentMovesAtMs = this.recentMovesAtMs.filter((atMs) => nowMs - atMs < policy.moveCooldownMs);
    if (this.recentMovesAtMs.length >= MAX_MOVES_PER_COOLDOWN || !isOverloaded(load, capacity)) return false;
    const isSpared = ruleOf(policy).sparesProduction && fitsIn(load.production, capacity);
    const movable = this.node.moves
      .movable({ mayRestart: nowMs - (this.overloadedSinceMs ?? nowMs) >= SUSTAINED_MS })
      .filter(({ stay }) => !isSpared || stay.assignment.spec.priority !== "production");
    const best = chooseToShed(load, capacity, movable, () => scope.random.next());
    const chosen = withoutNeedless(load, best, ({ stay }, remaining) =>
      stay.assignment.spec.migration === "live"
        ? !isOverloaded(remaining, capacity)
        : !isClearlyOverloaded(policy, remaining, capacity),
    );
    this.sendAway(
      chosen.map(({ stay }) => stay),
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
    const { stays, occupancy } = this.node;
    const load = this.node.moves.stayingLoad();
    if (!this.mustEvict(load)) return;
    const isProductionSafe = fitsIn(load.production, occupancy.view.capacity);
    const candidates = stays.active().flatMap((stay) => {
      const { assignment, footprint, startedAtMs } = stay;
      const tier = rankOfPriority(assignment.spec.priority);
      const isSafe = !mayEvict(stay) || this.node.moves.isLeaving(stay) || (tier === 0 && isProductionSafe);
      return isSafe ? [] : [{ ...footprint, stay, tier, score: -startedAtMs }];
    });
    const victims = chooseVictims(candidates, (some) => !this.mustEvict(loadWithout(load, some)));
    for (const { stay } of victims ?? []) stays.stop(stay, "evicted");
  }

  evacuate(): void {
    this.sendAway(this.node.stays.active(), { mayForce: true });
  }

  private sendAway(stays: readonly LocalStay[], plan: MovePlan): void {
    const { clock } = this.node.scope;
    for (const stay of stays) {
      if (clock.nowMs() < stay.stuckUntilMs) continue;
      if (this.node.moves.isLeaving(stay) || this.node.moves.obstacleTo(stay)) continue;
      this.node.moves.move(stay, plan, ({ to }) => {
        if (to === undefined) stay.stuckUntilMs = clock.nowMs() + STUCK_MS;
        else this.recentMovesAtMs.push(clock.nowMs());
      });
    }
  }
}
