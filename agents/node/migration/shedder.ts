import { bindingLoad, isClearlyOverloaded, isOverloaded, type Load, ruleOf } from "../../../policy/admission.ts";
import { isRevocable } from "../../../policy/footprint.ts";
import { type Loaded, type Payoff, pays, shortfallOf } from "../../../policy/payoff.ts";
import { chooseToShed, loadWithout, relieves, typicalTargetFor, withoutNeedless } from "../../../policy/shedding.ts";
import { refusalWhenEmpty } from "../../../policy/verdict.ts";
import { chooseVictims } from "../../../policy/victims.ts";
import { fitsIn, NO_RESOURCES } from "../../../protocol/resources.ts";
import { rankOfPriority } from "../../../protocol/spec/job.ts";
import type { Policy } from "../../../protocol/spec/settings.ts";
import type { Scope } from "../../common/scope.ts";
import type { LocalStay } from "../stays/local-stay.ts";
import type { Occupancy } from "../stays/occupancy.ts";
import type { StayTable } from "../stays/stay-table.ts";
import type { MovePlan } from "./move.ts";
import { MAX_AT_ONCE, type Movable, type MoveQueue } from "./move-queue.ts";
import type { Payoffs } from "./payoffs.ts";

/** Only an overload that lasts this long is worth restarting a task for. */
const SUSTAINED_MS = 60_000;
/** Adopted tasks count at their requests until they are measured, which can look like overload. */
const SETTLING_MS = 5_000;
/** A task that found no place waits for a quarter of the time that the overload has lasted, within these bounds. */
const MIN_RETRY_MS = 4_000;
const MAX_RETRY_MS = 60_000;
/** The wait of a task that must leave whatever the load. */
const RETRY_MS = 20_000;
/** The cap on one node's moves for overload, in each `moveCooldown`. */
const MAX_MOVES_PER_COOLDOWN = 20;

const OVERLOADED = "as its node is overloaded";

interface ShedderNeeds {
  readonly scope: Scope;
  readonly policy: Policy;
  readonly occupancy: Occupancy;
  readonly moves: MoveQueue;
  readonly payoffs: Payoffs;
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
  /** Those that it has sent away, until their moves end. */
  private readonly sent = new Set<LocalStay>();
  private lastProblem: string | undefined;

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
    if (this.overloadedSinceMs === undefined) this.explain(undefined);
    else if (!policy.rebalance) this.explain("policy.rebalance is off");
    if (this.misplaced.length > 0) this.findMisplaced();
    if (this.misplaced.length > 0) return true;
    return this.overloadedSinceMs !== undefined && (policy.rebalance || this.mustEvict(view));
  }

  shed(): void {
    const { scope, policy, stays } = this.node;
    for (const stay of this.misplaced) {
      if (stay.assignment.spec.migration === "never" && mayEvict(stay)) stays.stop(stay, "evicted");
    }
    if (policy.rebalance) this.sendAway(this.misplaced, { mayForce: true, reason: "as its node no longer suits it" });
    if (scope.clock.nowMs() < this.calmUntilMs) return;
    if (!(policy.rebalance && this.moveForOverload())) this.evict();
  }

  /** False if there is nothing left to try. */
  private moveForOverload(): boolean {
    const { scope, policy, occupancy, moves } = this.node;
    const nowMs = scope.clock.nowMs();
    const load = moves.stayingLoad();
    const { capacity } = occupancy.view;
    if (!isOverloaded(load, capacity)) return false;
    this.recentMovesAtMs = this.recentMovesAtMs.filter((atMs) => nowMs - atMs < policy.moveCooldownMs);
    if (this.recentMovesAtMs.length >= MAX_MOVES_PER_COOLDOWN) {
      this.explain(`it has made ${MAX_MOVES_PER_COOLDOWN} moves within policy.moveCooldown`);
      return false;
    }
    const overloadedForMs = nowMs - (this.overloadedSinceMs ?? nowMs);
    const isSpared = ruleOf(policy).sparesProduction && fitsIn(load.production, capacity);
    const movable = moves
      .movable({ mayRestart: overloadedForMs >= SUSTAINED_MS })
      .filter(
        ({ stay }) => !isRevocable(stay.footprint) && !(isSpared && stay.assignment.spec.priority === "production"),
      );
    // Promises that the node cannot keep are not weighed against the cost of a move.
    const isOverbooked =
      this.mustEvict(load) || !fitsIn(load.production, capacity) || shortfallOf({ ...load, capacity }) === 0;
    const isTrying =
      isOverbooked || policy.shedding === "score"
        ? this.shedByScore(load, movable)
        : this.shedByPayoff(movable, overloadedForMs);
    if (!isTrying && this.sent.size === 0) this.explain(this.obstacle(movable));
    return isTrying;
  }

  /** MASB's way: the set of tasks that leaves the node with the best score for its traffic. */
  private shedByScore(load: Load, movable: readonly Movable[]): boolean {
    const { scope, occupancy, moves } = this.node;
    // The search is costly, so it waits to hear how all of its last choice has fared.
    if ([...this.sent].some((stay) => !moves.hasTarget(stay))) return true;
    const { capacity } = occupancy.view;
    const best = chooseToShed(load, capacity, movable, () => scope.random.next());
    const chosen = withoutNeedless(load, best, ({ stay }, remaining) => !this.isWorthMoving(stay, remaining));
    this.sendAway(
      chosen.map(({ stay }) => stay),
      { reason: OVERLOADED },
    );
    return chosen.length > 0;
  }

  /** One task after another, the best payoff first, until those that stay fit. */
  private shedByPayoff(movable: readonly Movable[], overloadedForMs: number): boolean {
    const { policy, moves, payoffs } = this.node;
    const purpose = { kind: "shed", overloadedForMs } as const;
    const retryMs = Math.min(MAX_RETRY_MS, Math.max(MIN_RETRY_MS, overloadedForMs / 4));
    while (this.sent.size < MAX_AT_ONCE) {
      const source = moves.stayingView();
      const load = bindingLoad(policy, source);
      const empty = { used: NO_RESOURCES, capacity: source.capacity };
      const typical = typicalTargetFor(source);
      let best: { stay: LocalStay; netCoreMs: number } | undefined;
      for (const { stay, used } of movable) {
        if (moves.isLeaving(stay) || !this.isWorthMoving(stay, load) || !relieves(used, source)) continue;
        if (!pays(payoffs.of(purpose, stay, source, empty))) continue;
        const { gainCoreMs, costCoreMs } = payoffs.of(purpose, stay, source, typical);
        const netCoreMs = gainCoreMs - costCoreMs;
        if (!best || netCoreMs > best.netCoreMs) best = { stay, netCoreMs };
      }
      if (!best) break;
      const { stay } = best;
      const payoffAt = (target: Loaded): Payoff => payoffs.of(purpose, stay, source, target);
      this.sendAway([stay], { reason: OVERLOADED, payoffAt }, retryMs);
    }
    return this.sent.size > 0;
  }

  /** A move that would interrupt the task is not made for what may be noise in the measurement. */
  private isWorthMoving({ assignment: { spec } }: LocalStay, load: Load): boolean {
    const { policy, occupancy } = this.node;
    const { capacity } = occupancy.view;
    return spec.migration === "live" ? isOverloaded(load, capacity) : isClearlyOverloaded(policy, load, capacity);
  }

  /** Why none of the tasks is on its way. */
  private obstacle(movable: readonly Movable[]): string {
    const { scope, stays, moves } = this.node;
    const free = stays.active().filter((stay) => !moves.obstacleTo(stay));
    if (free.length === 0) return "none of its tasks can move";
    const isWaiting = free.some(({ stuckUntilMs }) => scope.clock.nowMs() < stuckUntilMs);
    if (isWaiting && this.lastProblem !== undefined)
      return `a task that it tried to move stays, as ${this.lastProblem}`;
    if (movable.length > 0) return "each move would cost more than it is expected to gain";
    return "its tasks have just moved, or would lose their state";
  }

  /** Puts the reason for a lasting overload in the node's view and its log, or with none takes it away. */
  private explain(obstacle: string | undefined): void {
    const { scope, policy, occupancy } = this.node;
    const { view } = occupancy;
    const isPlain = obstacle !== undefined && isClearlyOverloaded(policy, bindingLoad(policy, view), view.capacity);
    const stuck = isPlain ? obstacle : undefined;
    if (stuck === view.stuck) return;
    occupancy.amend({ stuck });
    if (stuck) scope.log.info(`this node is overloaded and moves nothing: ${stuck}`);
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
    this.sendAway(this.node.stays.active(), { mayForce: true, reason: "as its node is drained" });
  }

  private sendAway(stays: readonly LocalStay[], plan: MovePlan, retryMs = RETRY_MS): void {
    const { clock } = this.node.scope;
    for (const stay of stays) {
      if (clock.nowMs() < stay.stuckUntilMs) continue;
      if (this.node.moves.isLeaving(stay) || this.node.moves.obstacleTo(stay)) continue;
      this.sent.add(stay);
      this.node.moves.move(stay, plan, ({ to, problem }) => {
        this.sent.delete(stay);
        this.lastProblem = problem;
        if (to === undefined) stay.stuckUntilMs = clock.nowMs() + retryMs;
        else this.recentMovesAtMs.push(clock.nowMs());
      });
    }
  }
}
