import type { Message, MessageOf } from "../../protocol/envelope.ts";
import type { FoundStay } from "../driver.ts";
import type { NodeParts } from "../node/parts.ts";
import type { Resident } from "../node/residents.ts";
import type { NodeFeature } from "./seam.ts";

/** Room must stay free this long, so that a task is not resumed and preempted again within one burst. */
const RESUME_AFTER_MS = 3_000;

/** How a preempted task gives way: by moving if it can, and else by `kill`, `suspend` or `shrink` (BIG-C). */
export class Yielding implements NodeFeature {
  private isResumeDue = false;

  constructor(private readonly node: NodeParts) {}

  receiveFromMaster(message: Message): void {
    if (message.type !== "YieldRequest") return;
    const { residents, mover, policy } = this.node;
    const resident = residents.get(message.stay);
    if (!resident) return;
    const { migration, graceMs } = resident.assignment.spec;
    const mayMove = message.mayMove && policy.rebalance && migration !== "restart" && !mover.obstacleTo(resident);
    if (!mayMove && !mover.isLeaving(resident)) {
      this.giveWay(resident, message);
      return;
    }
    mover.move(resident, { staysInCell: true, withinMs: graceMs, isUrgent: true }, ({ measured }) => {
      // A move that failed after the halt has gone on as a new stay.
      const { stay } = resident.assignment;
      const resumed = resident.departure && residents.get({ ...stay, move: resident.departure.move });
      if (!measured) this.giveWay(resumed ?? resident, message);
    });
  }

  started(resident: Resident, found: FoundStay | undefined): void {
    const yieldedToMillis = found?.throttledToMillis;
    if (yieldedToMillis === undefined || resident.terms.isParked) return;
    this.node.residents.adjust(resident, { yieldedToMillis });
    this.changed();
  }

  changed(): void {
    if (!this.node.occupancy.view.owedMillis || this.isResumeDue) return;
    this.isResumeDue = true;
    this.node.scope.clock.after(RESUME_AFTER_MS, () => {
      this.isResumeDue = false;
      this.resume();
    });
  }

  private giveWay(resident: Resident, { cpuMillis }: MessageOf<"YieldRequest">): void {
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
  }

  private resume(): void {
    const { residents, occupancy, uplink } = this.node;
    for (const resident of residents.running()) {
      const { yieldedToMillis } = resident.terms;
      if (yieldedToMillis === undefined) continue;
      const { capacity, counted, hold } = occupancy.view;
      const { preemption, resources } = resident.assignment.spec;
      const freeMillis = capacity.cpuMillis - counted.cpuMillis - (hold?.resources.cpuMillis ?? 0);
      const isWhole = yieldedToMillis + freeMillis >= resources.cpuMillis;
      if (!isWhole && (preemption !== "shrink" || freeMillis <= 0)) continue;
      residents.adjust(resident, { yieldedToMillis: isWhole ? undefined : yieldedToMillis + freeMillis });
      uplink.report(resident);
    }
  }
}
