import type { Resources } from "../../../protocol/resources.ts";
import { type Assignment, type StayId, stayKey } from "../../../protocol/stay.ts";
import type { Envelope, MessageOf } from "../../../protocol/wire/envelope.ts";
import type { Prepared, Ticket } from "../../driver.ts";
import type { Cancel } from "../../ports.ts";
import { RESERVATION_RENEWAL_MS } from "../migration/move.ts";
import type { NodeParts } from "../parts.ts";
import type { Footprint } from "./occupancy.ts";

const EXPIRY_MS = 8 * RESERVATION_RENEWAL_MS;
const REMEMBERED_OUTCOMES = 256;

interface Reservation {
  readonly assignment: Assignment;
  readonly source: string;
  readonly id: string | undefined;
  readonly token: string;
  readonly footprint: Footprint;
  ticket?: Ticket;
  cancelExpiry?: Cancel;
}

/** The target's side of moves: room that is held for tasks on their way here. Each is used, released or expires. */
export class Reservations {
  private readonly byStay = new Map<string, Reservation>();
  /** Whether each recent reservation was used. Of one that it does not remember, the node says nothing. */
  private readonly outcomes = new Map<string, boolean>();

  constructor(private readonly node: NodeParts) {}

  /** True if the commit repeats one that is already reserved. */
  repeats({ id }: Envelope, stay: StayId): boolean {
    const reservation = this.byStay.get(stayKey(stay));
    if (!reservation) return false;
    if (reservation.id === id) this.confirm(reservation);
    else this.drop(reservation);
    return reservation.id === id;
  }

  reserve({ from: source, id }: Envelope, assignment: Assignment, use: Resources): void {
    const { scope, occupancy, driver, uplink } = this.node;
    const footprint = occupancy.footprintOf(assignment, { use });
    const reservation: Reservation = { assignment, source, id, footprint, token: scope.random.uuid() };
    const { stay } = assignment;
    this.byStay.set(stayKey(stay), reservation);
    occupancy.occupy(footprint);
    uplink.updateSoon();
    this.renew(reservation);
    const prepared = (result: Prepared): void => {
      if (this.byStay.get(stayKey(stay)) !== reservation) return;
      if ("ticket" in result) {
        reservation.ticket = result.ticket;
        this.confirm(reservation);
      } else {
        this.drop(reservation);
        const refusal = { reason: "other", detail: result.error } as const;
        scope.post(source, { type: "TaskMigrationProcessErrorResponse", stay, node: occupancy.view, refusal }, id);
      }
    };
    driver.prepareArrival(assignment, scope.guard(prepared));
  }

  receive(message: MessageOf<"ReservationRenewal" | "ReservationRelease">): void {
    const reservation = this.byStay.get(stayKey(message.stay));
    if (reservation?.token !== message.token) return;
    if (message.type === "ReservationRenewal") this.renew(reservation);
    else this.drop(reservation);
  }

  takeOver({ from, id }: Envelope, { stay, token, progressMs }: MessageOf<"TaskHandoverRequest">): void {
    const { scope, residents, uplink } = this.node;
    const reservation = this.byStay.get(stayKey(stay));
    if (reservation?.token === token) {
      const { assignment, footprint } = reservation;
      if (assignment.spec.onDisconnect === "stop" && !uplink.membership.hasLease) {
        this.drop(reservation);
      } else {
        this.close(reservation, true);
        const resident = residents.start({ ...assignment, progressMs }, footprint.used);
        this.node.started(resident);
        uplink.report(resident);
        uplink.reportToBrokers();
        this.node.reviewSoon();
      }
    }
    const started = residents.get(stay) ? true : this.outcomes.get(token);
    if (started !== undefined) scope.post(from, { type: "TaskHandoverResponse", stay, started }, id);
  }

  /** A master has been told that the stay is not here, so it must never start. */
  revoke(stay: StayId): void {
    const reservation = this.byStay.get(stayKey(stay));
    if (reservation) this.drop(reservation);
  }

  revokeAll(): void {
    for (const each of this.byStay.values()) this.drop(each);
  }

  /** The masters may now replace a task that was on its way here. */
  revokeLeased(): void {
    for (const each of this.byStay.values()) if (each.assignment.spec.onDisconnect === "stop") this.drop(each);
  }

  private confirm(reservation: Reservation): void {
    const { assignment, source, id, token, ticket } = reservation;
    this.renew(reservation);
    if (!ticket) return;
    const answer = { stay: assignment.stay, node: this.node.occupancy.view, reservation: { token, ticket } };
    this.node.scope.post(source, { type: "TaskMigrationProcessConfirmationResponse", ...answer }, id);
  }

  private renew(reservation: Reservation): void {
    reservation.cancelExpiry?.();
    reservation.cancelExpiry = this.node.scope.clock.after(EXPIRY_MS, () => this.drop(reservation));
  }

  private drop(reservation: Reservation): void {
    this.close(reservation, false);
    this.node.driver.abandonArrival(reservation.assignment.stay);
    this.node.uplink.updateSoon();
  }

  private close({ assignment, token, footprint, cancelExpiry }: Reservation, wasUsed: boolean): void {
    cancelExpiry?.();
    this.byStay.delete(stayKey(assignment.stay));
    this.node.occupancy.vacate(footprint);
    this.outcomes.set(token, wasUsed);
    const [oldest = ""] = this.outcomes.keys();
    if (this.outcomes.size > REMEMBERED_OUTCOMES) this.outcomes.delete(oldest);
  }
}
