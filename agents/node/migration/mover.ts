import { bindingLoad, type Load } from "../../../policy/admission.ts";
import { moveCostOf } from "../../../policy/move-cost.ts";
import { loadWithout, type Sheddable } from "../../../policy/shedding.ts";
import { ALREADY_THERE } from "../../../protocol/stay.ts";
import type { Envelope } from "../../../protocol/wire/envelope.ts";
import type { Move as MoveResult } from "../../../protocol/wire/messages/client.ts";
import type { NodeParts } from "../parts.ts";
import { cpuLimitOf, type Resident } from "../stays/residents.ts";
import type { Handover } from "./handover.ts";
import { Move, type MovePlan } from "./move.ts";

const MAX_AT_ONCE = 4;
/** In a result whose `from` is the node that the task is on now. */
export const MOVED_FIRST = "another request moved it there first";

type Listener = (result: MoveResult) => void;

interface MoveRequest {
  readonly plan: MovePlan;
  readonly done: Listener;
}

interface Leaving extends MoveRequest {
  readonly watchers: Listener[];
  /** Requests that came meanwhile. */
  readonly waiting: MoveRequest[];
  move?: Move;
}

/** Whether a move to `target` is all that the plan asks for. */
function isMetBy({ to, accepts, gate }: MovePlan, target: string): boolean {
  return (to ?? target) === target && !accepts && !gate;
}

export type Movable = Sheddable & { readonly resident: Resident };

/** Runs this node's moves, a few at a time. */
export class Mover {
  private readonly leaving = new Map<Resident, Leaving>();
  private readonly byId = new Map<string, Move>();

  constructor(private readonly node: NodeParts) {}

  isLeaving(resident: Resident): boolean {
    return this.leaving.has(resident);
  }

  handoverOf(resident: Resident): Handover | undefined {
    return this.leaving.get(resident)?.move?.handover;
  }

  /**
   * The load that will be left when the tasks that are leaving have gone: all of them, or with `onlyReserved` those
   * that have a place to go to. Opportunistic ones go if they must.
   */
  stayingLoad({ onlyReserved = false } = {}): Load {
    const { occupancy, residents, policy } = this.node;
    const going = residents.all().flatMap((resident) => {
      const leaving = this.leaving.get(resident);
      const isGoing = resident.isStopping || (onlyReserved ? leaving?.move?.handover : leaving);
      return ((isGoing || resident.assignment.spec.opportunistic) && resident.footprint) || [];
    });
    return bindingLoad(policy, loadWithout(occupancy.view, going));
  }

  /** Tasks that could move unasked now, keeping their state unless `mayRestart`. */
  movable({ mayRestart = false, heedsCooldown = true } = {}): Movable[] {
    const { scope, policy, residents } = this.node;
    const nowMs = scope.clock.nowMs();
    return residents.running().flatMap((resident) => {
      const { assignment, footprint, startedAtMs, stuckUntilMs } = resident;
      const { stay, spec } = assignment;
      const isCooling = stay.move > 0 && nowMs - startedAtMs < policy.moveCooldownMs;
      if (!footprint || this.isLeaving(resident) || this.obstacleTo(resident)) return [];
      if (heedsCooldown && (isCooling || nowMs < stuckUntilMs)) return [];
      const restarts = spec.migration === "restart";
      if (restarts && !mayRestart) return [];
      // A restart causes no traffic but loses the task's state, so it is the dearest move there is.
      const costBytes = restarts
        ? this.node.occupancy.view.capacity.memoryBytes + 1e9
        : (moveCostOf(policy, spec, footprint.used.memoryBytes)?.bytes ?? 0);
      return { ...bindingLoad(policy, footprint), resident, costBytes };
    });
  }

  /** Moves the task, after any move that it is already making. `done` is never called from within. */
  move(resident: Resident, plan: MovePlan, done: Listener): void {
    const { clock } = this.node.scope;
    const leaving = this.leaving.get(resident);
    if (plan.dryRun) clock.after(0, () => this.start(resident, plan, done));
    else if (leaving) leaving.waiting.push({ plan, done });
    else {
      this.leaving.set(resident, { plan, done, watchers: [], waiting: [] });
      clock.after(0, () => this.startWaiting());
    }
  }

  /** Tells how the move that the task is making ends. */
  watch(resident: Resident, listener: Listener): void {
    this.leaving.get(resident)?.watchers.push(listener);
  }

  /** Calls off all of the task's moves, or only the one under way if that is by `plan`. */
  abort(resident: Resident, problem: string, plan?: MovePlan): void {
    const leaving = this.leaving.get(resident);
    if (!leaving || (plan && leaving.plan !== plan)) return;
    const waiting = plan ? [] : leaving.waiting.splice(0);
    if (leaving.move) leaving.move.abort(problem);
    else this.finish(resident, this.staysBecause(resident, problem));
    for (const { done } of waiting) done(this.staysBecause(resident, problem));
  }

  receive(envelope: Envelope): void {
    const { from, id = "", message } = envelope;
    if (this.byId.get(id)?.receive(envelope)) return;
    if (message.type === "TaskMigrationProcessConfirmationResponse" && message.reservation) {
      const release = { stay: message.stay, token: message.reservation.token };
      this.node.scope.post(from, { type: "ReservationRelease", ...release }, id);
    }
  }

  obstacleTo({ assignment: { spec }, footprint, isStopping, terms }: Resident): string | undefined {
    if (!footprint || isStopping) return "it is ending";
    if (spec.migration === "never") return "its job has migration: never";
    if (cpuLimitOf(terms) !== undefined) return "it is suspended or shrunk";
    if (spec.onDisconnect !== "replace" && !this.node.uplink.membership.hasLease) {
      return `its job has onDisconnect: ${spec.onDisconnect}, and the node is cut off from its master`;
    }
    const cost = moveCostOf(this.node.policy, spec, footprint.used.memoryBytes);
    return cost ? undefined : "it rewrites its memory faster than the network can carry it";
  }

  private startWaiting(): void {
    for (const [resident, leaving] of this.leaving) {
      // Moves that share a gate wait for each other, so none of them may wait for a turn.
      if (leaving.move || (this.byId.size >= MAX_AT_ONCE && !leaving.plan.gate && !leaving.plan.isUrgent)) continue;
      this.start(resident, leaving.plan, (result) => this.finish(resident, result));
    }
  }

  private start(resident: Resident, plan: MovePlan, done: Listener): void {
    const problem = plan.to === this.node.scope.name ? ALREADY_THERE : this.obstacleTo(resident);
    if (problem !== undefined || !resident.footprint) {
      done(this.staysBecause(resident, problem));
      return;
    }
    const move = new Move(this.node, resident, resident.footprint.used, plan, (result) => {
      this.byId.delete(move.id);
      done(result);
      this.node.scope.clock.after(0, () => this.startWaiting());
    });
    const leaving = plan.dryRun ? undefined : this.leaving.get(resident);
    if (leaving) leaving.move = move;
    this.byId.set(move.id, move);
    move.start();
  }

  private staysBecause({ assignment: { stay } }: Resident, problem: string | undefined): MoveResult {
    return { task: { job: stay.job, index: stay.index }, from: this.node.scope.name, problem };
  }

  private finish(resident: Resident, result: MoveResult): void {
    const leaving = this.leaving.get(resident);
    if (!leaving) return;
    this.leaving.delete(resident);
    if (result.measured) this.node.scope.log.info(result, "moved a task");
    const { task, to } = result;
    for (const { plan, done } of leaving.waiting) {
      if (to === undefined) this.move(this.successorOf(resident), plan, done);
      else done(isMetBy(plan, to) ? result : { task, from: to, problem: MOVED_FIRST });
    }
    for (const listener of [leaving.done, ...leaving.watchers]) listener(result);
    this.node.reviewSoon();
  }

  /** A move that fails after the halt goes on here as a new stay. Otherwise this is the same resident. */
  successorOf(resident: Resident): Resident {
    const { assignment, departure } = resident;
    return (departure && this.node.residents.get({ ...assignment.stay, move: departure.move })) ?? resident;
  }
}
