import { bindingLoad, isClearlyOverloaded, isOverloaded, type Load, ruleOf } from "../../../policy/admission.ts";
import { isRevocable } from "../../../policy/footprint.ts";
import { SUPER_TIGHT_ABOVE } from "../../../policy/node-class.ts";
import { type Loaded, meanLoadOf, type Payoff, shortfallOf } from "../../../policy/payoff.ts";
import { loadOf } from "../../../policy/score.ts";
import { bestPayingToShed, chooseToShed, loadWith, mostHelpful, withoutNeedless } from "../../../policy/shedding.ts";
import { fitsIn } from "../../../protocol/resources.ts";
import type { Policy } from "../../../protocol/spec/settings.ts";
import type { Scope } from "../../common/scope.ts";
import type { LocalStay } from "../stays/local-stay.ts";
import type { Occupancy } from "../stays/occupancy.ts";
import type { StayTable } from "../stays/stay-table.ts";
import type { MovePlan } from "./move.ts";
import { MAX_AT_ONCE, type Movable, type MoveQueue } from "./move-queue.ts";
import type { Payoffs } from "./payoffs.ts";
import { NO_ROOM } from "./target-search.ts";

/** On a node that usually has room, a slight overload is often over within a few measurements. */
const SPIKE_MS = 3_000;
/** By then each task that could simply move has been tried, and others may be moved to make room for one. */
const DEFRAGMENT_AFTER_MS = 10_000;
/** Only an overload that lasts this long is worth restarting a task for. */
const SUSTAINED_MS = 60_000;
/** After a miss, the node waits for a quarter of the time that the overload has lasted, within these bounds. */
const MIN_RETRY_MS = 2_000;
const MAX_RETRY_MS = 30_000;
/** Meanwhile it tries only tasks that are this much smaller, so a full cell is not asked about every task. */
const SMALLER_BY = 0.7;
/** The cap on one node's moves for overload, in each `moveCooldown`. */
const MAX_MOVES_PER_COOLDOWN = 20;

const PASSED = "the overload has passed";

export interface OverloadNeeds {
  readonly scope: Scope;
  readonly policy: Policy;
  readonly occupancy: Occupancy;
  readonly moves: MoveQueue;
  readonly payoffs: Payoffs;
  readonly stays: StayTable;
  reviewSoon(): void;
}

/** Moves tasks away from an overloaded node, or says why it does not. */
export class OverloadShedder {
  private overloadedSinceMs: number | undefined;
  private recentMovesAtMs: number[] = [];
  /** Those that it has sent away, until their moves end. */
  private readonly sent = new Set<LocalStay>();
  /** The smallest task that has lately found no room, as a share of this node. */
  private missed: { readonly load: number; readonly untilMs: number } | undefined;
  private lastProblem: string | undefined;
  private readonly withdrawnAtMs = new WeakMap<LocalStay, number>();

  constructor(private readonly node: OverloadNeeds) {}

  /** Notes whether the node is overloaded. */
  observe(): boolean {
    const { scope, policy, occupancy } = this.node;
    const { view } = occupancy;
    this.withdrawNeedless();
    if (!isOverloaded(bindingLoad(policy, view), view.capacity)) {
      this.overloadedSinceMs = undefined;
      this.explain(undefined);
      return false;
    }
    if (!policy.rebalance) this.explain("policy.rebalance is off");
    else if (this.overloadedSinceMs === undefined) scope.clock.after(SPIKE_MS, () => this.node.reviewSoon());
    this.overloadedSinceMs ??= scope.clock.nowMs();
    return true;
  }

  /** False if there is nothing left to try. `mustEvict`: tasks are evicted unless they move. */
  shed(mustEvict: boolean): boolean {
    const { scope, policy, occupancy, moves } = this.node;
    const load = moves.stayingLoad();
    const { capacity } = occupancy.view;
    if (!isOverloaded(load, capacity)) return false;
    this.recentMovesAtMs = this.recentMovesAtMs.filter((atMs) => scope.clock.nowMs() - atMs < policy.moveCooldownMs);
    if (this.recentMovesAtMs.length >= MAX_MOVES_PER_COOLDOWN) {
      this.explain(`it has made ${MAX_MOVES_PER_COOLDOWN} moves within policy.moveCooldown`);
      return false;
    }
    // Promises that the node cannot keep are not weighed against the cost of a move.
    const isOverbooked = mustEvict || !fitsIn(load.production, capacity) || shortfallOf({ ...load, capacity }) === 0;
    const isByScore = isOverbooked || policy.shedding === "score";
    const mayBeSpike = !isClearlyOverloaded(policy, load, capacity) && meanLoadOf(occupancy.view) <= SUPER_TIGHT_ABOVE;
    if (!isByScore && mayBeSpike && !this.hasLasted(SPIKE_MS)) return true;
    // Before any is evicted, every task gets its chance.
    const tasks = mustEvict ? this.movable(load) : this.worthAskingFor(this.movable(load));
    const isTrying = isByScore ? this.shedByScore(load, tasks) : this.shedByPayoff(tasks);
    if (!isTrying && this.sent.size === 0) this.explain(this.obstacle(load));
    return isTrying;
  }

  private get overloadedForMs(): number {
    const nowMs = this.node.scope.clock.nowMs();
    return nowMs - (this.overloadedSinceMs ?? nowMs);
  }

  /** A timer may fire a little early by the clock. */
  private hasLasted(durationMs: number): boolean {
    return this.overloadedForMs > durationMs - 2;
  }

  private movable(load: Load): Movable[] {
    const { policy, occupancy, moves } = this.node;
    const sparesProduction = ruleOf(policy).sparesProduction && fitsIn(load.production, occupancy.view.capacity);
    const isSpared = ({ footprint, assignment }: LocalStay): boolean =>
      isRevocable(footprint) || (sparesProduction === true && assignment.spec.priority === "production");
    return moves.movable({ mayRestart: this.hasLasted(SUSTAINED_MS) }).filter(({ stay }) => !isSpared(stay));
  }

  private worthAskingFor(tasks: Movable[]): Movable[] {
    const { scope, occupancy } = this.node;
    if (this.missed && scope.clock.nowMs() >= this.missed.untilMs) this.missed = undefined;
    const maxLoad = SMALLER_BY * (this.missed?.load ?? Number.POSITIVE_INFINITY);
    return tasks.filter(({ used }) => loadOf({ used, capacity: occupancy.view.capacity }) < maxLoad);
  }

  /** MASB's way: the set of tasks that leaves the node with the best score for its traffic. */
  private shedByScore(load: Load, movable: readonly Movable[]): boolean {
    const { scope, occupancy, moves } = this.node;
    // The search is costly, so it waits to hear how all of its last choice has fared.
    if ([...this.sent].some((stay) => !moves.hasTarget(stay))) return true;
    const { capacity } = occupancy.view;
    // And while the cell stays full, one task is enough to find out whether it still is.
    const best =
      this.lastProblem === NO_ROOM && this.hasLasted(SUSTAINED_MS)
        ? mostHelpful(load, capacity, movable)
        : chooseToShed(load, capacity, movable, () => scope.random.next());
    const chosen = withoutNeedless(load, best, ({ stay }, remaining) => !this.callsForMoving(stay, remaining));
    for (const { stay } of chosen) this.send(stay, {});
    return chosen.length > 0;
  }

  /** One task after another, the best payoff first, until those that stay fit. */
  private shedByPayoff(movable: readonly Movable[]): boolean {
    const { policy, moves, payoffs } = this.node;
    const purpose = { kind: "shed", overloadedForMs: this.overloadedForMs } as const;
    while (this.sent.size < MAX_AT_ONCE) {
      const source = moves.stayingView();
      const staying = bindingLoad(policy, source);
      const payoffOf = ({ stay }: Movable, target: Loaded): Payoff => payoffs.of(purpose, stay, source, target);
      const tasks = movable.filter(({ stay }) => !moves.isLeaving(stay) && this.callsForMoving(stay, staying));
      const best = bestPayingToShed(source, tasks, payoffOf);
      if (!best) break;
      const mayDefragment = this.hasLasted(DEFRAGMENT_AFTER_MS);
      this.send(best.stay, { mayDefragment, payoffAt: (target) => payoffOf(best, target) });
    }
    return this.sent.size > 0;
  }

  /** Gives up a move whose task would fit again. Only once in a while for each, or a flapping load would undo all. */
  private withdrawNeedless(): void {
    const { scope, policy, occupancy, moves } = this.node;
    for (const stay of this.sent) {
      const isRepeat = scope.clock.nowMs() - (this.withdrawnAtMs.get(stay) ?? Number.NEGATIVE_INFINITY) < SUSTAINED_MS;
      if (isRepeat || !moves.hasTarget(stay) || !moves.moveOf(stay)?.plan.payoffAt) continue;
      const load = loadWith(moves.stayingLoad({ onlyReserved: true }), bindingLoad(policy, stay.footprint));
      if (isOverloaded(load, occupancy.view.capacity)) continue;
      moves.withdraw(stay, PASSED);
      // It counts as leaving until its move has ended, which would make the others look needless too.
      return;
    }
  }

  /** A move that would interrupt the task is not made for what may be noise in the measurement. */
  private callsForMoving({ assignment: { spec } }: LocalStay, load: Load): boolean {
    const { policy, occupancy } = this.node;
    const { capacity } = occupancy.view;
    return spec.migration === "live" ? isOverloaded(load, capacity) : isClearlyOverloaded(policy, load, capacity);
  }

  private send(stay: LocalStay, plan: MovePlan): void {
    const { scope, occupancy, moves } = this.node;
    const load = loadOf({ used: stay.footprint.used, capacity: occupancy.view.capacity });
    this.sent.add(stay);
    // Force moves other tasks too, so it is not for what may be a spike.
    const mayForce = this.hasLasted(SPIKE_MS);
    moves.move(stay, { ...plan, mayForce, reason: "as its node is overloaded" }, ({ problem }) => {
      const nowMs = scope.clock.nowMs();
      this.sent.delete(stay);
      if (problem === PASSED) {
        this.withdrawnAtMs.set(stay, nowMs);
        return;
      }
      this.lastProblem = problem;
      if (problem === undefined) {
        this.recentMovesAtMs.push(nowMs);
        this.explain(undefined);
        return;
      }
      const retryMs = Math.min(MAX_RETRY_MS, Math.max(MIN_RETRY_MS, this.overloadedForMs / 4));
      // It waits longer than those that were passed over for its sake, so that they get a turn.
      stay.stuckUntilMs = nowMs + 2 * retryMs;
      if (problem !== NO_ROOM || stay.assignment.spec.constraints.length > 0) return;
      this.missed = { load: Math.min(load, this.missed?.load ?? load), untilMs: nowMs + retryMs };
    });
  }

  /** Why none of the tasks is on its way. */
  private obstacle(load: Load): string {
    const { scope, stays, moves } = this.node;
    const free = stays.active().filter((stay) => !moves.obstacleTo(stay));
    if (free.length === 0) return "none of its tasks can move";
    if (this.missed) return `it tried to move a task, but ${NO_ROOM}`;
    const isWaiting = free.some(({ stuckUntilMs }) => scope.clock.nowMs() < stuckUntilMs);
    if (isWaiting && this.lastProblem) return `it tried to move a task, but ${this.lastProblem}`;
    if (this.movable(load).length > 0) return "each move would cost more than it is expected to gain";
    return "its tasks have just moved, or would have to restart for an overload that may yet pass";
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
}
