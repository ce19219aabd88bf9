import { type Load, ruleOf } from "../../../policy/admission.ts";
import { loadWithout } from "../../../policy/shedding.ts";
import { refusalWhenEmpty } from "../../../policy/verdict.ts";
import { chooseVictims } from "../../../policy/victims.ts";
import { fitsIn } from "../../../protocol/resources.ts";
import { rankOfPriority } from "../../../protocol/spec/job.ts";
import type { LocalStay } from "../stays/local-stay.ts";
import { type OverloadNeeds, OverloadShedder } from "./overload-shedder.ts";

/** Adopted tasks count at their requests until they are measured, which can look like overload. */
const SETTLING_MS = 5_000;
const STUCK_MS = 20_000;

function mayEvict({ assignment: { spec } }: LocalStay): boolean {
  return spec.preemptible && spec.onDisconnect !== "wait";
}

/** Decides which tasks must leave this node. */
export class Shedder {
  private misplaced: LocalStay[] = [];
  private calmUntilMs = Number.NEGATIVE_INFINITY;
  private readonly overload: OverloadShedder;

  constructor(private readonly node: OverloadNeeds) {
    this.overload = new OverloadShedder(node);
  }

  settle(): void {
    if (this.node.occupancy.view.tasks > 0) this.calmUntilMs = this.node.scope.clock.nowMs() + SETTLING_MS;
  }

  /** After the labels or the capacity have changed. */
  findMisplaced(): void {
    const { stays, occupancy } = this.node;
    this.misplaced = stays.active().filter(({ assignment }) => refusalWhenEmpty(occupancy.view, assignment.spec));
  }

  isStrained(): boolean {
    const { occupancy, policy } = this.node;
    const isOverloaded = this.overload.observe();
    if (this.misplaced.length > 0) this.findMisplaced();
    if (this.misplaced.length > 0) return true;
    return isOverloaded && (policy.rebalance || this.mustEvict(occupancy.view));
  }

  shed(): void {
    const { scope, policy, stays, moves } = this.node;
    for (const stay of this.misplaced) {
      if (stay.assignment.spec.migration === "never" && mayEvict(stay)) stays.stop(stay, "evicted");
    }
    if (policy.rebalance) this.sendAway(this.misplaced, "as its node no longer suits it");
    if (scope.clock.nowMs() < this.calmUntilMs) return;
    if (!(policy.rebalance && this.overload.shed(this.mustEvict(moves.stayingLoad())))) this.evict();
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
    this.sendAway(this.node.stays.active(), "as its node is drained");
  }

  private sendAway(stays: readonly LocalStay[], reason: string): void {
    const { clock } = this.node.scope;
    for (const stay of stays) {
      if (clock.nowMs() < stay.stuckUntilMs) continue;
      if (this.node.moves.isLeaving(stay) || this.node.moves.obstacleTo(stay)) continue;
      this.node.moves.move(stay, { mayForce: true, reason }, ({ to }) => {
        if (to === undefined) stay.stuckUntilMs = clock.nowMs() + STUCK_MS;
      });
    }
  }
}
