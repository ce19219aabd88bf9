import { isOverloaded } from "../../policy/admission.ts";
import { chooseToShed } from "../../policy/shedding.ts";
import { refusalWhenEmpty } from "../../policy/verdict.ts";
import type { MovePlan } from "./move.ts";
import type { Mover } from "./mover.ts";
import type { NodeParts } from "./parts.ts";
import type { Resident } from "./residents.ts";

/** Only an overload that lasts this long is worth restarting a task for. */
const SUSTAINED_MS = 60_000;
/** Adopted tasks count at their requests until they are measured, which can look like overload. */
const SETTLING_MS = 5_000;
const STUCK_MS = 20_000;
/** The cap on one node's moves for overload, in each `moveCooldown`. */
const MOST_MOVES_PER_COOLDOWN = 20;

/** Decides which tasks must leave this node. */
export class Shedder {
  private misplaced: Resident[] = [];
  private overloadedSinceMs: number | undefined;
  private calmUntilMs = Number.NEGATIVE_INFINITY;
  private recentMovesAtMs: number[] = [];

  constructor(
    private readonly node: NodeParts,
    private readonly mover: Mover,
  ) {}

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
    if (!policy.rebalance) return false;
    if (isOverloaded(occupancy.view, occupancy.view.capacity)) this.overloadedSinceMs ??= scope.clock.nowMs();
    else this.overloadedSinceMs = undefined;
    if (this.misplaced.length > 0) this.findMisplaced();
    return this.overloadedSinceMs !== undefined || this.misplaced.length > 0;
  }

  shed(): void {
    const { scope, policy, occupancy } = this.node;
    const nowMs = scope.clock.nowMs();
    this.sendAway(this.misplaced, { mayForce: true });
    const load = this.mover.stayingLoad();
    const { capacity } = occupancy.view;
    this.recentMovesAtMs = this.recentMovesAtMs.filter((atMs) => nowMs - atMs < policy.moveCooldownMs);
    if (nowMs < this.calmUntilMs || this.recentMovesAtMs.length >= MOST_MOVES_PER_COOLDOWN) return;
    if (!isOverloaded(load, capacity)) return;
    const movable = this.mover.movable({ mayRestart: nowMs - (this.overloadedSinceMs ?? nowMs) >= SUSTAINED_MS });
    const chosen = chooseToShed(load, capacity, movable, () => scope.random.next());
    this.sendAway(
      chosen.map(({ resident }) => resident),
      {},
    );
  }

  evacuate(): void {
    this.sendAway(this.node.residents.running(), { mayForce: true });
  }

  private sendAway(residents: readonly Resident[], plan: MovePlan): void {
    const { clock } = this.node.scope;
    for (const resident of residents) {
      if (clock.nowMs() < resident.stuckUntilMs) continue;
      if (this.mover.isLeaving(resident) || this.mover.obstacleTo(resident)) continue;
      this.mover.move(resident, plan, ({ to }) => {
        if (to === undefined) resident.stuckUntilMs = clock.nowMs() + STUCK_MS;
        else this.recentMovesAtMs.push(clock.nowMs());
      });
    }
  }
}
