import type { Message, MessageOf } from "../../../protocol/wire/envelope.ts";
import type { Move } from "../../../protocol/wire/messages/client.ts";
import type { Cancel } from "../../ports.ts";
import type { Adoption, NodeAction, NodeActions, NodeContext, NodePlugin, StayView } from "../api/node.ts";

/** Room must stay free this long, so that a task is not resumed and preempted again within one burst. */
const RESUME_AFTER_MS = 3_000;
/** Held room is taken back after this, as its job may be waiting for the suspended task's own memory. */
const RESUME_DESPITE_HOLD_MS = 30_000;
/** Not everything that frees room is announced. */
const POLL_MS = 30_000;

type YieldRequest = MessageOf<"YieldRequest">;

/** How a preempted task gives way: by moving if it can, and else by `kill`, `suspend` or `shrink` (BIG-C). */
export class Yielding implements NodePlugin {
  private roomSinceMs: number | undefined;
  private timer: Cancel | undefined;

  constructor(private readonly node: NodeContext) {}

  *onMasterMessage(message: Message): Iterable<NodeAction> {
    if (message.type !== "YieldRequest") return;
    const { stays, moves } = this.node;
    const stay = stays.get(message.stay);
    if (!stay) return;
    if (!this.leavesByMove(stay, message)) {
      if (!moves.hasTarget(stay)) yield { type: "abortMoves", stay: stay.id, problem: "it was preempted" };
      yield* this.giveWay(stay, message);
      return;
    }
    const options = { staysInCell: true, withinMs: stay.assignment.spec.graceMs, isUrgent: true };
    const done = ({ measured }: Move): NodeActions =>
      measured ? undefined : this.giveWay(stays.successorOf(stay), message);
    if (moves.isLeaving(stay)) yield { type: "awaitMove", stay: stay.id, done };
    else yield { type: "move", stay: stay.id, options, done };
  }

  onAdmitted(stay: StayView, adoption: Adoption | undefined): NodeActions {
    const yieldedToMillis = adoption?.throttledToMillis;
    return yieldedToMillis === undefined || stay.adjustments.isParked ? undefined : this.adopt(stay, yieldedToMillis);
  }

  onChanged(): NodeActions {
    const { stays, moves, view } = this.node;
    const { owedMillis, hold } = view;
    if (!owedMillis && !this.timer) return;
    this.timer?.();
    this.timer = undefined;
    const nowMs = this.node.nowMs();
    const isBeingCleared = (stay: StayView): boolean => (stay.holdsRoom && !stay.isActive) || moves.isLeaving(stay);
    const hasRoom =
      !(hold && stays.all().some(isBeingCleared)) && stays.active().some((stay) => this.regainOf(stay) > 0);
    this.roomSinceMs = hasRoom ? (this.roomSinceMs ?? nowMs) : undefined;
    if (!owedMillis) return;
    const waitMs =
      this.roomSinceMs === undefined
        ? POLL_MS
        : Math.round(this.roomSinceMs + (hold ? RESUME_DESPITE_HOLD_MS : RESUME_AFTER_MS) - nowMs);
    if (waitMs <= 0) return this.resume();
    this.timer = this.node.after(waitMs, () => this.onChanged());
  }

  private *adopt(stay: StayView, yieldedToMillis: number): Iterable<NodeAction> {
    yield { type: "adjust", stay: stay.id, change: { yieldedToMillis } };
    yield* this.onChanged() ?? [];
  }

  /** A move that still waits for its task to start, its turn or a disruption permit would keep the room too long. */
  private leavesByMove(stay: StayView, { mayMove }: YieldRequest): boolean {
    const { moves, policy } = this.node;
    const { migration, maxUnavailable } = stay.assignment.spec;
    if (migration === "restart" || stay.isPreparing) return false;
    if (!moves.isLeaving(stay)) return mayMove && policy.rebalance && !moves.obstacleTo(stay);
    return moves.hasTarget(stay) && (migration === "live" || maxUnavailable === undefined);
  }

  private *giveWay(stay: StayView, { cpuMillis }: YieldRequest): Iterable<NodeAction> {
    const { preemption = "kill", resources } = stay.assignment.spec;
    if (!stay.isActive) return;
    if (preemption === "kill") {
      yield { type: "stop", stay: stay.id, reason: "preempted" };
      return;
    }
    const leftMillis = (stay.adjustments.yieldedToMillis ?? resources.cpuMillis) - cpuMillis;
    yield { type: "preempt", stay: stay.id, yieldedToMillis: preemption === "shrink" ? Math.max(0, leftMillis) : 0 };
    yield { type: "report", stay: stay.id };
    yield* this.waitAfresh();
  }

  /**
   * The CPU that the task could have back now. A suspended one needs all of it. One that has outgrown its node needs
   * only all of that, as it cannot move until it is whole.
   */
  private regainOf({ assignment: { spec }, adjustments: { yieldedToMillis } }: StayView): number {
    if (yieldedToMillis === undefined) return 0;
    const { capacity, counted } = this.node.view;
    const freeMillis = Math.max(0, capacity.cpuMillis - counted.cpuMillis);
    const owedMillis = spec.resources.cpuMillis - yieldedToMillis;
    if (Math.min(owedMillis, capacity.cpuMillis - yieldedToMillis) <= freeMillis) return owedMillis;
    return spec.preemption === "shrink" ? freeMillis : 0;
  }

  private *resume(): Iterable<NodeAction> {
    for (const stay of this.node.stays.active()) {
      const regainedMillis = this.regainOf(stay);
      if (regainedMillis === 0) continue;
      const cpuMillis = (stay.adjustments.yieldedToMillis ?? 0) + regainedMillis;
      const isWhole = cpuMillis >= stay.assignment.spec.resources.cpuMillis;
      yield { type: "adjust", stay: stay.id, change: { yieldedToMillis: isWhole ? undefined : cpuMillis } };
      yield { type: "report", stay: stay.id };
    }
    yield* this.waitAfresh();
  }

  private waitAfresh(): Iterable<NodeAction> {
    this.roomSinceMs = undefined;
    return this.onChanged() ?? [];
  }
}
