import type { Message, MessageOf } from "../../../protocol/wire/envelope.ts";
import type { Move } from "../../../protocol/wire/messages/client.ts";
import type { FoundStay } from "../../driver.ts";
import type { NodeParts } from "../../node/parts.ts";
import type { Resident } from "../../node/stays/residents.ts";
import type { Cancel } from "../../ports.ts";
import type { NodeFeature } from "../api/node.ts";

/** Room must stay free this long, so that a task is not resumed and preempted again within one burst. */
const RESUME_AFTER_MS = 3_000;
/** Held room is taken back after this, as its job may be waiting for the suspended task's own memory. */
const RESUME_DESPITE_HOLD_MS = 30_000;
/** Not everything that frees room is announced. */
const LOOK_AGAIN_MS = 30_000;

type YieldRequest = MessageOf<"YieldRequest">;

/** How a preempted task gives way: by moving if it can, and else by `kill`, `suspend` or `shrink` (BIG-C). */
export class Yielding implements NodeFeature {
  private roomSinceMs: number | undefined;
  private timer: Cancel | undefined;

  constructor(private readonly node: NodeParts) {}

  receiveFromMaster(message: Message): void {
    if (message.type !== "YieldRequest") return;
    const { residents, mover } = this.node;
    const resident = residents.get(message.stay);
    if (!resident) return;
    if (!this.leavesByMove(resident, message)) {
      if (!mover.handoverOf(resident)) mover.abort(resident, "it was preempted");
      this.giveWay(resident, message);
      return;
    }
    const plan = { staysInCell: true, withinMs: resident.assignment.spec.graceMs, isUrgent: true };
    const done = ({ measured }: Move): void => {
      if (!measured) this.giveWay(mover.successorOf(resident), message);
    };
    if (mover.isLeaving(resident)) mover.watch(resident, done);
    else mover.move(resident, plan, done);
  }

  started(resident: Resident, found: FoundStay | undefined): void {
    const yieldedToMillis = found?.throttledToMillis;
    if (yieldedToMillis === undefined || resident.terms.isParked) return;
    this.node.residents.adjust(resident, { yieldedToMillis });
    this.changed();
  }

  changed(): void {
    const { occupancy, residents, mover, scope } = this.node;
    const { owedMillis, hold } = occupancy.view;
    if (!owedMillis && !this.timer) return;
    this.timer?.();
    this.timer = undefined;
    const nowMs = scope.clock.nowMs();
    const isBeingCleared = (each: Resident): boolean => (each.isStopping && !each.ending) || mover.isLeaving(each);
    const hasRoom =
      !(hold && residents.all().some(isBeingCleared)) && residents.running().some((each) => this.regainOf(each) > 0);
    this.roomSinceMs = hasRoom ? (this.roomSinceMs ?? nowMs) : undefined;
    if (!owedMillis) return;
    const waitMs =
      this.roomSinceMs === undefined
        ? LOOK_AGAIN_MS
        : Math.round(this.roomSinceMs + (hold ? RESUME_DESPITE_HOLD_MS : RESUME_AFTER_MS) - nowMs);
    if (waitMs > 0) this.timer = scope.clock.after(waitMs, () => this.changed());
    else this.resume();
  }

  /** A move that is still waiting for its turn, or for leave, would keep the room for too long. */
  private leavesByMove(resident: Resident, { mayMove }: YieldRequest): boolean {
    const { mover, policy } = this.node;
    const { migration, maxUnavailable } = resident.assignment.spec;
    if (migration === "restart") return false;
    if (!mover.isLeaving(resident)) return mayMove && policy.rebalance && !mover.obstacleTo(resident);
    return mover.handoverOf(resident) !== undefined && (migration === "live" || maxUnavailable === undefined);
  }

  private giveWay(resident: Resident, { cpuMillis }: YieldRequest): void {
    const { residents, uplink } = this.node;
    const { assignment, terms, isStopping, footprint } = resident;
    const { preemption = "kill", resources } = assignment.spec;
    if (isStopping || !footprint) return;
    if (preemption === "kill") {
      residents.stop(resident, "preempted");
      return;
    }
    const leftMillis = (terms.yieldedToMillis ?? resources.cpuMillis) - cpuMillis;
    resident.assignment = { ...assignment, preemptions: (assignment.preemptions ?? 0) + 1 };
    residents.adjust(resident, { yieldedToMillis: preemption === "shrink" ? Math.max(0, leftMillis) : 0 });
    uplink.report(resident);
    this.roomSinceMs = undefined;
    this.changed();
  }

  /**
   * The CPU that the task could have back now. A suspended one needs all of it. One that has outgrown its node needs
   * only all of that, as it cannot move until it is whole.
   */
  private regainOf({ assignment: { spec }, terms: { yieldedToMillis } }: Resident): number {
    if (yieldedToMillis === undefined) return 0;
    const { capacity, counted } = this.node.occupancy.view;
    const freeMillis = Math.max(0, capacity.cpuMillis - counted.cpuMillis);
    const owedMillis = spec.resources.cpuMillis - yieldedToMillis;
    if (Math.min(owedMillis, capacity.cpuMillis - yieldedToMillis) <= freeMillis) return owedMillis;
    return spec.preemption === "shrink" ? freeMillis : 0;
  }

  private resume(): void {
    const { residents, uplink } = this.node;
    for (const resident of residents.running()) {
      const regainedMillis = this.regainOf(resident);
      if (regainedMillis === 0) continue;
      const cpuMillis = (resident.terms.yieldedToMillis ?? 0) + regainedMillis;
      const isWhole = cpuMillis >= resident.assignment.spec.resources.cpuMillis;
      residents.adjust(resident, { yieldedToMillis: isWhole ? undefined : cpuMillis });
      uplink.report(resident);
    }
    this.roomSinceMs = undefined;
    this.changed();
  }
}
