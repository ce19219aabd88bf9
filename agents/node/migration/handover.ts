import type { Departure, StayId } from "../../../protocol/stay.ts";
import type { Move as MoveResult } from "../../../protocol/wire/messages/client.ts";
import type { Scope } from "../../common/scope.ts";
import type { Ticket, Transferred } from "../../driver.ts";
import type { Cancel } from "../../ports.ts";
import type { NodeParts } from "../parts.ts";
import type { Resident } from "../stays/residents.ts";

const RETRY_MS = 250;
/** How long a halted task waits for the ledger, and then for the target. */
const PATIENCE_MS = 10_000;

/**
 * Sends a task to the target that is reserved for it. The source owns the task until the target says that it has
 * started. A task that may never run twice goes only once the ledger knows where to look for it.
 */
export class Handover {
  private phase: "reserved" | "copying" | "recording" | "offering" = "reserved";
  private progressMs = 0;
  private timer: Cancel | undefined;
  private readonly next: StayId;
  private readonly mayRunTwice: boolean;

  constructor(
    private readonly node: NodeParts,
    private readonly scope: Scope,
    private readonly id: string,
    private readonly resident: Resident,
    private departure: Departure,
    readonly reservation: { readonly token: string; readonly ticket: Ticket },
    private readonly done: (end: Omit<MoveResult, "task" | "from">) => void,
  ) {
    this.next = { ...resident.assignment.stay, move: departure.move };
    this.mayRunTwice = resident.assignment.spec.onDisconnect === "replace";
  }

  get token(): string {
    return this.reservation.token;
  }

  get isOffered(): boolean {
    return this.phase === "offering";
  }

  begin(): void {
    this.phase = "copying";
    const { stay } = this.resident.assignment;
    const transferred = this.scope.guard((result: Transferred) => this.transferred(result));
    this.node.driver.transfer(stay, this.reservation.ticket, this.departure.predicted, transferred);
  }

  recorded(): void {
    if (this.phase === "recording") this.offer(PATIENCE_MS);
  }

  answered(hasStarted: boolean): void {
    if (this.phase !== "offering") return;
    if (hasStarted) this.complete();
    else this.resume(`${this.departure.to.node} no longer expected it`);
  }

  release(): void {
    const { next: stay, token } = this;
    this.scope.post(this.departure.to.node, { type: "ReservationRelease", stay, token }, this.id);
  }

  private transferred(result: Transferred): void {
    const { assignment, startedAtMs, forgoneMs } = this.resident;
    const downtimeMs = "measured" in result ? result.measured.downtimeMs : 0;
    const ranMs = Math.max(0, this.scope.clock.nowMs() - startedAtMs - forgoneMs - downtimeMs);
    this.progressMs = assignment.spec.migration === "restart" ? 0 : assignment.progressMs + ranMs;
    if ("error" in result) {
      if (result.halted) this.resume(result.error);
      else this.fail(result.error);
      return;
    }
    this.departure = { ...this.departure, measured: result.measured };
    this.resident.departure = this.departure;
    this.node.uplink.report(this.resident);
    if (this.mayRunTwice) {
      this.offer(PATIENCE_MS);
    } else {
      this.phase = "recording";
      this.timer = this.scope.clock.after(PATIENCE_MS, () => this.resume("no master recorded the move"));
    }
  }

  private offer(remainingMs: number): void {
    this.timer?.();
    const { next: stay, token, progressMs } = this;
    const mayOffer = !this.resident.isStopping && (this.mayRunTwice || this.node.uplink.membership.hasLease);
    if (mayOffer) {
      this.phase = "offering";
      this.scope.post(this.departure.to.node, { type: "TaskHandoverRequest", stay, token, progressMs }, this.id);
    }
    this.timer = this.scope.clock.after(RETRY_MS, () => {
      const problem = `${this.departure.to.node} did not answer the hand-over`;
      if (remainingMs > RETRY_MS) this.offer(remainingMs - RETRY_MS);
      else if (this.mayRunTwice || !this.isOffered) this.resume(problem);
      else this.leaveToMasters(problem);
    });
  }

  private complete(): void {
    const { to, predicted, measured } = this.departure;
    this.depart();
    this.done({ to: to.node, predicted, measured });
  }

  /** The target may be running it, so it must not run here. The masters will ask the target. */
  private leaveToMasters(problem: string): void {
    this.depart();
    this.fail(problem);
  }

  private depart(): void {
    this.resident.isStopping = true;
    this.node.driver.completeDeparture(this.resident.assignment.stay);
  }

  /** The stay here outranks any that the target may have started. */
  private resume(problem: string): void {
    const { node, resident, progressMs } = this;
    if (!resident.isStopping) {
      const { name, cell } = node.occupancy.view;
      const stay = { ...this.next, move: this.next.move + 1 };
      resident.departure = { ...this.departure, to: { cell, node: name }, move: stay.move };
      const resumed = node.residents.resume(resident, { ...resident.assignment, stay, progressMs });
      node.started(resumed);
      node.uplink.report(resumed);
    }
    this.fail(problem);
  }

  private fail(problem: string): void {
    this.release();
    this.done({ problem });
  }
}
