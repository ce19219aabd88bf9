import { bindingLoad, type Load } from "../../../policy/admission.ts";
import { isRevocable, withFootprint } from "../../../policy/footprint.ts";
import type { Sheddable } from "../../../policy/shedding.ts";
import type { NodeView } from "../../../protocol/node-view.ts";
import { ALREADY_THERE } from "../../../protocol/stay.ts";
import type { Envelope } from "../../../protocol/wire/envelope.ts";
import type { Move as MoveResult } from "../../../protocol/wire/messages/client.ts";
import type { MovesView } from "../../plugins/api/node.ts";
import type { LocalStay } from "../stays/local-stay.ts";
import { type MoveNeeds, type MovePlan, OutgoingMove } from "./move.ts";

export const MAX_AT_ONCE = 4;
/** In a result whose `from` is the node that the task is on now. */
export const MOVED_FIRST = "another request moved it there first";

type MoveListener = (result: MoveResult) => void;

interface Leaving {
  readonly move: OutgoingMove;
  readonly listeners: MoveListener[];
  /** Requests that came meanwhile. */
  readonly waiting: { readonly plan: MovePlan; readonly done: MoveListener }[];
}

/** Whether a move to `target` is all that the plan asks for. */
function isMetBy({ to, accepts, gate }: MovePlan, target: string): boolean {
  return (to ?? target) === target && !accepts && !gate;
}

export type Movable = Sheddable & { readonly stay: LocalStay; readonly durationMs: number };

/** Holds this node's moves: one for each task, and a few under way at a time. */
export class MoveQueue implements MovesView {
  private readonly leaving = new Map<LocalStay, Leaving>();
  /** Those that have had their turn, dry runs included. */
  private readonly byId = new Map<string, OutgoingMove>();

  constructor(private readonly node: MoveNeeds & { reviewSoon(): void }) {}

  moveOf(stay: LocalStay): OutgoingMove | undefined {
    return this.leaving.get(stay)?.move;
  }

  isLeaving(stay: LocalStay): boolean {
    return this.leaving.has(stay);
  }

  hasTarget(stay: LocalStay): boolean {
    return this.moveOf(stay)?.hasTarget === true;
  }

  obstacleTo(stay: LocalStay): string | undefined {
    const { isActive, cpuLimitMillis } = stay;
    const { spec } = stay.assignment;
    if (!isActive) return "it is ending";
    if (spec.migration === "never") return "its job has migration: never";
    if (cpuLimitMillis !== undefined) return "it is suspended or shrunk";
    if (spec.onDisconnect !== "replace" && !this.node.uplink.membership.hasLease) {
      return `its job has onDisconnect: ${spec.onDisconnect}, and the node is cut off from its master`;
    }
    return this.node.costs.converges(stay) ? undefined : "it rewrites its memory faster than the network can carry it";
  }

  /**
   * The node as it will be when the tasks that are leaving have gone: all of them, or with `onlyReserved` those
   * that have a place to go to.
   */
  stayingView({ onlyReserved = false } = {}): NodeView {
    const { occupancy, stays } = this.node;
    return stays.all().reduce((view, stay) => {
      const isGoing = !stay.isActive || (onlyReserved ? this.hasTarget(stay) : this.isLeaving(stay));
      return stay.holdsRoom && (isGoing || isRevocable(stay.footprint))
        ? withFootprint(view, stay.footprint, -1)
        : view;
    }, occupancy.view);
  }

  stayingLoad(options?: { readonly onlyReserved: boolean }): Load {
    return bindingLoad(this.node.policy, this.stayingView(options));
  }

  /** Tasks that could move unasked now, keeping their state unless `mayRestart`. */
  movable({ mayRestart = false, heedsCooldown = true } = {}): Movable[] {
    const { scope, policy, stays, occupancy, costs } = this.node;
    const nowMs = scope.clock.nowMs();
    return stays.all().flatMap((stay) => {
      const { assignment, footprint, startedAtMs, stuckUntilMs } = stay;
      const { spec } = assignment;
      const isCooling = stay.id.move > 0 && nowMs - startedAtMs < policy.moveCooldownMs;
      if (this.isLeaving(stay) || this.obstacleTo(stay)) return [];
      if (heedsCooldown && (isCooling || nowMs < stuckUntilMs)) return [];
      const restarts = spec.migration === "restart";
      if (restarts && !mayRestart) return [];
      const { bytes = 0, durationMs = 0 } = costs.predict(stay) ?? {};
      // A restart causes no traffic but loses the task's state, so it is the most costly move there is.
      const costBytes = restarts ? occupancy.view.capacity.memoryBytes + 1e9 : bytes;
      return { ...bindingLoad(policy, footprint), stay, costBytes, durationMs };
    });
  }

  /** Moves the task, after any move that it is already making. `done` is never called from within. */
  move(stay: LocalStay, plan: MovePlan, done: MoveListener): void {
    const leaving = this.leaving.get(stay);
    if (plan.dryRun) {
      this.node.scope.clock.after(0, () => this.giveTurn(stay, this.create(stay, plan, done)));
    } else if (leaving) {
      leaving.waiting.push({ plan, done });
    } else {
      const move = this.create(stay, plan, (result) => this.finish(stay, result));
      this.leaving.set(stay, { move, listeners: [done], waiting: [] });
      this.giveTurnsSoon();
    }
  }

  /** Tells how the move that the task is making ends. */
  watch(stay: LocalStay, listener: MoveListener): void {
    this.leaving.get(stay)?.listeners.push(listener);
  }

  /** A move of the stay may have been waiting for this. */
  started(stay: LocalStay): void {
    if (this.isLeaving(stay)) this.giveTurnsSoon();
  }

  /** Calls off all of the task's moves, or only the one under way if that is by `plan`. */
  abort(stay: LocalStay, problem: string, plan?: MovePlan): void {
    const leaving = this.leaving.get(stay);
    if (!leaving || (plan && leaving.move.plan !== plan)) return;
    const waiting = plan ? [] : leaving.waiting.splice(0);
    leaving.move.abort(problem);
    const { job, index } = stay.id;
    for (const { done } of waiting) done({ task: { job, index }, from: this.node.scope.name, problem });
  }

  /** For whoever asked for the task's move, and needs it no more. It goes on if another waits for it too. */
  withdraw(stay: LocalStay, problem: string): void {
    const leaving = this.leaving.get(stay);
    if (leaving?.listeners.length === 1 && leaving.waiting.length === 0) leaving.move.abortTransfer(problem);
  }

  receive(envelope: Envelope): void {
    const { from, id = "", message } = envelope;
    if (this.byId.get(id)?.receive(envelope)) return;
    if (message.type === "TaskMigrationProcessConfirmationResponse" && message.reservation) {
      const release = { stay: message.stay, token: message.reservation.token };
      this.node.scope.post(from, { type: "ReservationRelease", ...release }, id);
    }
  }

  private create(stay: LocalStay, plan: MovePlan, done: MoveListener): OutgoingMove {
    const move = new OutgoingMove(this.node, stay, plan, (result) => {
      const hadTurn = this.byId.delete(move.id ?? "");
      done(result);
      if (hadTurn) this.giveTurnsSoon();
    });
    return move;
  }

  private giveTurnsSoon(): void {
    this.node.scope.clock.after(0, () => {
      for (const [stay, { move }] of this.leaving) {
        // Moves that share a gate wait for each other, so none of them may wait for a turn.
        const mayGo = this.byId.size < MAX_AT_ONCE || move.isDisplaced || move.plan.isUrgent;
        if (mayGo && move.isQueued && !stay.isPreparing) this.giveTurn(stay, move);
      }
    });
  }

  private giveTurn(stay: LocalStay, move: OutgoingMove): void {
    const { scope } = this.node;
    const problem = move.plan.to === scope.name ? ALREADY_THERE : this.obstacleTo(stay);
    if (problem === undefined) {
      const id = scope.random.uuid();
      this.byId.set(id, move);
      move.takeTurn(id);
    } else move.abort(problem);
  }

  private finish(stay: LocalStay, result: MoveResult): void {
    const leaving = this.leaving.get(stay);
    if (!leaving) return;
    this.leaving.delete(stay);
    if (result.measured) this.node.scope.log.info({ ...result, reason: leaving.move.reason }, "moved a task");
    const { task, to } = result;
    for (const { plan, done } of leaving.waiting) {
      if (to === undefined) this.move(this.node.stays.successorOf(stay), plan, done);
      else done(isMetBy(plan, to) ? result : { task, from: to, problem: MOVED_FIRST });
    }
    for (const listener of leaving.listeners) listener(result);
    this.node.reviewSoon();
  }
}
