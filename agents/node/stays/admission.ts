import { hasFilledUp, refusalOfBid } from "../../../policy/admission.ts";
import { forecastsOf } from "../../../policy/forecast.ts";
import { countableShortage, refusalWhenForced } from "../../../policy/verdict.ts";
import type { Refusal } from "../../../protocol/node-view.ts";
import type { Forecast } from "../../../protocol/offer.ts";
import type { Resources } from "../../../protocol/resources.ts";
import { type StayId, stayKey } from "../../../protocol/stay.ts";
import type { Envelope, MessageOf } from "../../../protocol/wire/envelope.ts";
import type { Bid } from "../../../protocol/wire/messages/negotiation.ts";
import { type DisplacementNeeds, displaceFor } from "../migration/displacement.ts";
import type { Uplink } from "../uplink.ts";
import type { Reservations } from "./reservations.ts";
import type { StayTable } from "./stay-table.ts";

type Commit = MessageOf<"TaskMigrationProcessRequest">;

/** A commit from another node reserves room for a move. One from the master launches a task. */
export function isMoveCommit(commit: Commit): commit is Commit & { readonly use: Resources } {
  return commit.use !== undefined;
}

interface AdmissionNeeds extends DisplacementNeeds {
  readonly stays: StayTable;
  readonly reservations: Reservations;
  readonly uplink: Uplink;
  readonly controller: { readonly isBlocklisted: boolean };
}

const BARRED: Refusal = { reason: "state", state: "barred" };
const CROWDED: Refusal = { reason: "other", detail: "has filled up since its offer" };

/** The one way onto a node. Every placement and every move ends in `commit`, which may refuse. */
export class Admission {
  /** The forced commit for which room is being made. */
  private forcing: { readonly key: string; readonly isFromMaster: boolean; isWanted: boolean } | undefined;

  constructor(private readonly node: AdmissionNeeds) {}

  offer({ from, id }: Envelope, bid: Bid): void {
    const { scope, policy, occupancy } = this.node;
    const { task } = bid;
    const node = occupancy.view;
    const refusal = this.node.controller.isBlocklisted ? BARRED : refusalOfBid(policy, node, bid);
    if (refusal) scope.post(from, { type: "TaskMigrationRejectionResponse", task, node, refusal }, id);
    else
      scope.post(from, { type: "TaskMigrationAcceptanceResponse", task, node, forecasts: this.forecastsFor(bid) }, id);
  }

  private forecastsFor({ moving }: Bid): Forecast[] | undefined {
    if (moving) return undefined;
    const { scope, stays, occupancy } = this.node;
    const nowMs = scope.clock.nowMs();
    const estimated = stays.all().flatMap((stay) => {
      const { estimateMs, progressMs } = stay.assignment;
      if (estimateMs === undefined || !stay.holdsRoom) return [];
      return { footprint: stay.footprint, estimateMs, ranMs: progressMs + nowMs - stay.startedAtMs - stay.forgoneMs };
    });
    return estimated.length > 0 ? forecastsOf(occupancy.view, estimated) : undefined;
  }

  commit(envelope: Envelope, commit: Commit): void {
    const { stay } = commit.assignment;
    if (isMoveCommit(commit)) {
      // A commit from another node travels outside any session, so it may be a repeat.
      const isKnown = this.node.stays.get(stay) !== undefined || this.forcing?.key === stayKey(stay);
      if (isKnown || this.node.reservations.repeats(envelope, stay)) return;
    }
    const refusal = this.refusalOf(envelope, commit);
    if (!refusal) this.admit(envelope, commit);
    else if (!commit.forced || this.forcing || this.refusalEvenIfForced(commit)) this.refuse(envelope, commit, refusal);
    else this.force(envelope, commit, refusal);
  }

  private force(envelope: Envelope, commit: Commit, refusal: Refusal): void {
    const forcing = { key: stayKey(commit.assignment.stay), isFromMaster: !isMoveCommit(commit), isWanted: true };
    this.forcing = forcing;
    const decided = (isAdmitted: boolean): void => {
      this.forcing = undefined;
      if (isAdmitted) this.admit(envelope, commit);
      else if (forcing.isWanted) this.refuse(envelope, commit, refusal);
    };
    const isWanted = (): boolean => forcing.isWanted && !this.refusalEvenIfForced(commit);
    const footprint = this.node.occupancy.footprintOf(commit.assignment, { use: commit.use });
    displaceFor({ footprint, spec: commit.assignment.spec, isWanted, decided }, this.node);
  }

  /** The stay must never start here. */
  revoke(stay: StayId): void {
    if (this.forcing?.key === stayKey(stay)) this.forcing.isWanted = false;
    this.node.reservations.revoke(stay);
  }

  sessionEnded(): void {
    if (this.forcing?.isFromMaster) this.forcing.isWanted = false;
    this.node.reservations.revokeLeased();
  }

  private refusalEvenIfForced({ assignment: { spec } }: Commit): Refusal | undefined {
    const { occupancy, uplink } = this.node;
    if (this.node.controller.isBlocklisted) return BARRED;
    if (spec.onDisconnect === "stop" && !uplink.membership.hasLease) {
      return { reason: "other", detail: "has no lease, which onDisconnect: stop needs" };
    }
    const { view } = occupancy;
    return refusalWhenForced(view, spec) ?? (spec.resources.countableMillis && countableShortage(view, spec.resources));
  }

  private refusalOf({ from }: Envelope, commit: Commit): Refusal | undefined {
    const { policy, occupancy } = this.node;
    const { assignment, use } = commit;
    const moving = use && { from, cell: occupancy.view.cell, use };
    const bid = { task: assignment.stay, needs: assignment.spec, moving };
    const refusal = this.refusalEvenIfForced(commit) ?? refusalOfBid(policy, occupancy.view, bid);
    return refusal ?? (hasFilledUp(occupancy.view, commit) ? CROWDED : undefined);
  }

  private admit(envelope: Envelope, commit: Commit): void {
    const { stays, occupancy, uplink } = this.node;
    const assignment = occupancy.withDevices(commit.assignment);
    if (isMoveCommit(commit)) {
      this.node.reservations.reserve(envelope, assignment, { use: commit.use, variation: commit.variation });
    } else {
      stays.start(assignment);
      const { stay, devices } = assignment;
      uplink.send(
        { type: "TaskMigrationProcessConfirmationResponse", stay, node: occupancy.view, devices },
        envelope.id,
      );
    }
  }

  private refuse({ from, id }: Envelope, commit: Commit, refusal: Refusal): void {
    const { stay } = commit.assignment;
    const { scope, occupancy, uplink } = this.node;
    const answer = { type: "TaskMigrationProcessErrorResponse", stay, node: occupancy.view, refusal } as const;
    if (isMoveCommit(commit)) scope.post(from, answer, id);
    else uplink.send(answer, id);
  }
}
