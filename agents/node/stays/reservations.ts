import type { Adjustments } from "../../../policy/footprint.ts";
import { type Assignment, type StayId, stayKey } from "../../../protocol/stay.ts";
import type { Envelope, MessageOf } from "../../../protocol/wire/envelope.ts";
import type { Scope } from "../../common/scope.ts";
import type { Driver, Prepared, Ticket } from "../../driver.ts";
import type { Cancel } from "../../ports.ts";
import { RESERVATION_RENEWAL_MS } from "../migration/move.ts";
import type { MoveCosts } from "../migration/move-costs.ts";
import type { Uplink } from "../uplink.ts";
import type { LocalStay } from "./local-stay.ts";
import type { Occupancy } from "./occupancy.ts";
import type { StayTable } from "./stay-table.ts";

const EXPIRY_MS = 8 * RESERVATION_RENEWAL_MS;
const REMEMBERED_OUTCOMES = 256;

interface ReservationNeeds {
  readonly scope: Scope;
  readonly driver: Driver;
  readonly occupancy: Occupancy;
  readonly stays: StayTable;
  readonly costs: MoveCosts;
  readonly uplink: Uplink;
  reviewSoon(): void;
}

/** A stay in the state `reserved`, and the terms on which the source of its move may start it. */
interface Reservation {
  readonly stay: LocalStay;
  readonly source: string;
  readonly id: string | undefined;
  readonly token: string;
  ticket?: Ticket;
  cancelExpiry?: Cancel;
}

/** The target's side of moves: room that is held for tasks on their way here. Each is used, released or expires. */
export class Reservations {
  private readonly byStay = new Map<string, Reservation>();
  /** Whether each recent reservation was used. Of one that it does not remember, the node says nothing. */
  private readonly outcomes = new Map<string, boolean>();

  constructor(private readonly node: ReservationNeeds) {}

  /** True if the commit repeats one that is already reserved. */
  repeats({ id }: Envelope, stay: StayId): boolean {
    const reservation = this.byStay.get(stayKey(stay));
    if (!reservation) return false;
    if (reservation.id === id) this.confirm(reservation);
    else this.drop(reservation);
    return reservation.id === id;
  }

  reserve({ from: source, id }: Envelope, assignment: Assignment, measured: Adjustments): void {
    const { scope, occupancy, stays, driver, uplink } = this.node;
    const reservation: Reservation = {
      stay: stays.reserve(assignment, measured),
      source,
      id,
      token: scope.random.uuid(),
    };
    const { stay } = assignment;
    this.byStay.set(stayKey(stay), reservation);
    uplink.updateSoon();
    uplink.reportToBrokers();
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

  takeOver({ from, id }: Envelope, { stay, token, progressMs, profile }: MessageOf<"TaskHandoverRequest">): void {
    const { scope, stays, uplink } = this.node;
    const reservation = this.byStay.get(stayKey(stay));
    if (reservation?.token === token) {
      if (reservation.stay.assignment.spec.onDisconnect === "stop" && !uplink.membership.hasLease) {
        this.drop(reservation);
      } else {
        this.close(reservation, true);
        this.node.costs.arrived(reservation.stay, profile);
        stays.startReserved(reservation.stay, progressMs);
        uplink.report(reservation.stay);
        this.node.reviewSoon();
      }
    }
    const started = stays.get(stay) ? true : this.outcomes.get(token);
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
    for (const each of this.byStay.values()) if (each.stay.assignment.spec.onDisconnect === "stop") this.drop(each);
  }

  private confirm(reservation: Reservation): void {
    const { stay, source, id, token, ticket } = reservation;
    this.renew(reservation);
    if (!ticket) return;
    const answer = { stay: stay.id, node: this.node.occupancy.view, reservation: { token, ticket } };
    this.node.scope.post(source, { type: "TaskMigrationProcessConfirmationResponse", ...answer }, id);
  }

  private renew(reservation: Reservation): void {
    reservation.cancelExpiry?.();
    reservation.cancelExpiry = this.node.scope.clock.after(EXPIRY_MS, () => this.drop(reservation));
  }

  private drop(reservation: Reservation): void {
    this.close(reservation, false);
    this.node.stays.cancelReservation(reservation.stay);
    this.node.uplink.updateSoon();
    this.node.uplink.reportToBrokers();
  }

  private close({ stay, token, cancelExpiry }: Reservation, wasUsed: boolean): void {
    cancelExpiry?.();
    this.byStay.delete(stayKey(stay.id));
    this.outcomes.set(token, wasUsed);
    const [oldest = ""] = this.outcomes.keys();
    if (this.outcomes.size > REMEMBERED_OUTCOMES) this.outcomes.delete(oldest);
  }
}
