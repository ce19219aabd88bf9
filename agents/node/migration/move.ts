import type { Actor } from "xstate";
import type { Site } from "../../../policy/move-cost.ts";
import type { MoveProgress } from "../../../protocol/moves.ts";
import type { Policy } from "../../../protocol/spec/settings.ts";
import type { MoveCost } from "../../../protocol/stay.ts";
import { groups } from "../../../protocol/wire/addresses.ts";
import type { Envelope, Message, MessageOf } from "../../../protocol/wire/envelope.ts";
import type { Move as MoveResult } from "../../../protocol/wire/messages/client.ts";
import type { Scope } from "../../common/scope.ts";
import { actorIn } from "../../common/statechart.ts";
import { DISRUPTION_REQUEST_EVERY_MS } from "../../common/timeouts.ts";
import type { Driver, Ticket, Transferred } from "../../driver.ts";
import { Negotiation } from "../../negotiation/negotiation.ts";
import type { LocalStay } from "../stays/local-stay.ts";
import type { Occupancy } from "../stays/occupancy.ts";
import type { StayTable } from "../stays/stay-table.ts";
import type { Uplink } from "../uplink.ts";
import type { MoveCosts } from "./move-costs.ts";
import {
  HANDOVER_TIMEOUT_MS,
  type MoveEffects,
  type MoveEvent,
  type MoveRequest,
  type MoveTimeout,
  moveMachine,
  OFFER_EVERY_MS,
} from "./move-machine.ts";
import { type ChosenTarget, type TargetCriteria, TargetSearch } from "./target-search.ts";

export const RESERVATION_RENEWAL_MS = 2_000;
const PROGRESS_REPORT_MS = 1_000;
/** A target may have to start a VM, or with force to find homes for other tasks, before it can answer. */
const RESERVATION_TIMEOUT_MS = 30_000;
const PERMIT_TIMEOUT_MS = 300_000;
/** A transfer that has sent this share of its predicted bytes is worth finishing. */
const NEARLY_DONE = 0.8;

export interface MovePlan extends TargetCriteria {
  readonly dryRun?: boolean;
  /** Called once a target is reserved. The task goes only when `open` is called. */
  gate?(open: () => void): void;
}

export interface MoveNeeds {
  readonly scope: Scope;
  readonly policy: Policy;
  readonly driver: Driver;
  readonly costs: MoveCosts;
  readonly occupancy: Occupancy;
  readonly stays: StayTable;
  readonly uplink: Uplink;
}

/** The chosen target, and what the move has learnt since. */
interface Target extends ChosenTarget {
  refused?: MessageOf<"TaskMigrationProcessErrorResponse">;
  reservation?: { readonly token: string; readonly ticket: Ticket; readonly site: Site };
  measured?: MoveCost;
  progressMs: number;
}

/** Runs one `moveMachine`: turns messages into its events, and carries out its effects. */
export class OutgoingMove implements MoveEffects {
  /** Of all its messages. It has none while it is queued. */
  id: string | undefined;
  replyMs = 0;
  private readonly scope: Scope;
  private readonly actor: Actor<typeof moveMachine>;
  private search: TargetSearch | undefined;
  private negotiation: Negotiation | undefined;
  private target: Target | undefined;

  constructor(
    private readonly node: MoveNeeds,
    private readonly stay: LocalStay,
    readonly plan: MovePlan,
    done: (result: MoveResult) => void,
  ) {
    this.scope = node.scope.inner();
    this.actor = actorIn(this.scope, moveMachine, this).start();
    // `actorIn` deals with errors, but XState also throws them for each subscriber that has no handler.
    this.actor.subscribe({ complete: () => node.scope.run(() => done(this.close())), error: () => {} });
  }

  get isQueued(): boolean {
    return this.actor.getSnapshot().matches("queued");
  }

  get hasTarget(): boolean {
    return this.actor.getSnapshot().matches("reserved");
  }

  get reason(): string | undefined {
    return this.target?.request.reason;
  }

  get isOffered(): boolean {
    return this.actor.getSnapshot().matches({ reserved: "offering" });
  }

  get progress(): MoveProgress {
    const state = this.actor.getSnapshot();
    const { measured, departure } = this.target ?? {};
    if (measured) return { phase: "handing-over", sentBytes: measured.bytes, expectedBytes: measured.bytes };
    const predictedBytes = departure?.predicted.bytes ?? 0;
    const transfer = this.node.driver.progressOfTransfer(this.stay.id);
    if (transfer) {
      const { phase, sentBytes, totalBytes = predictedBytes, round } = transfer;
      const expectedBytes = Math.max(sentBytes, totalBytes, round === undefined ? 0 : predictedBytes);
      return { phase, sentBytes, expectedBytes, round };
    }
    const phase = state.matches("negotiating") || state.matches("reserving") ? "negotiating" : "waiting";
    return { phase, sentBytes: 0, expectedBytes: predictedBytes };
  }

  send(event: MoveEvent): void {
    if (this.actor.getSnapshot().status === "active") this.actor.send(event);
  }

  takeTurn(id: string): void {
    this.id = id;
    this.replyMs = this.node.uplink.membership.timeouts.replyMs;
    this.send({ type: "turn" });
  }

  chosen(target: ChosenTarget): void {
    this.target = { ...target, progressMs: 0 };
    this.send({ type: "chosen" });
  }

  abort(problem: string): void {
    this.send({ type: "abort", problem });
  }

  /** Gives up a live move whose transfer is far from done. The task has not been halted, and runs on. */
  abortTransfer(problem: string): void {
    const { driver } = this.node;
    const progress = driver.progressOfTransfer(this.stay.id);
    if (!progress || this.stay.assignment.spec.migration !== "live") return;
    const isNearlyDone = progress.sentBytes > NEARLY_DONE * this.chosenTarget.departure.predicted.bytes;
    if (!isNearlyDone) driver.abortTransfer(this.stay.id, problem);
  }

  /** False for a confirmation that this move does not want. */
  receive(envelope: Envelope): boolean {
    const { from, message } = envelope;
    const target = from === this.target?.departure.to.node ? this.target : undefined;
    if (message.type === "TaskMigrationProcessConfirmationResponse") {
      if (!target || !message.reservation) return false;
      if (this.hasTarget) return target.reservation?.token === message.reservation.token;
      target.reservation = { ...message.reservation, site: message.node };
      this.send({ type: "reserved" });
      // Not an effect of the machine, as the gate looks at the state that this move has reached.
      this.plan.gate?.(() => this.send({ type: "gateOpened" }));
    } else if (message.type === "TaskMigrationProcessErrorResponse") {
      if (target) {
        target.refused = message;
        this.send({ type: "refused" });
      }
    } else if (message.type === "TaskHandoverResponse") {
      const problem = `${from} no longer expected it`;
      if (target) this.send(message.started ? { type: "accepted" } : { type: "declined", problem });
    } else if (message.type === "DisruptionGrant") {
      this.send({ type: "permitted" });
    } else {
      this.negotiation?.receive(envelope);
    }
    return true;
  }

  get isDryRun(): boolean {
    return this.plan.dryRun === true;
  }

  get isDisplaced(): boolean {
    return this.plan.gate !== undefined;
  }

  /** A live move interrupts nothing. */
  get needsPermit(): boolean {
    const { maxUnavailable, migration } = this.stay.assignment.spec;
    return !this.plan.isUrgent && maxUnavailable !== undefined && migration !== "live";
  }

  get mayRunTwice(): boolean {
    return this.stay.assignment.spec.onDisconnect === "replace";
  }

  get mayOffer(): boolean {
    return this.stay.isActive && (this.mayRunTwice || this.node.uplink.membership.hasLease);
  }

  mayRetry(request: MoveRequest, tries: number): boolean {
    if (request === "reservation") return tries * this.replyMs < RESERVATION_TIMEOUT_MS;
    if (request === "permit") return tries * DISRUPTION_REQUEST_EVERY_MS < PERMIT_TIMEOUT_MS;
    return tries * OFFER_EVERY_MS < HANDOVER_TIMEOUT_MS;
  }

  problemOf(timeout: MoveTimeout): string {
    if (timeout === "ledger") return "no master recorded the move";
    const unanswered = `${this.chosenTarget.departure.to.node} did not answer the hand-over`;
    if (timeout === "offer") return unanswered;
    if (timeout === "offerInDoubt") return `${unanswered} and may be running the task, which has therefore left`;
    return `its service is at its limit of maxUnavailable: ${this.stay.assignment.spec.maxUnavailable}`;
  }

  negotiate(): void {
    this.search = new TargetSearch(this.node, this.stay, this.plan, this);
    this.negotiation = new Negotiation(this.scope, this.id ?? "", this.replyMs, this.search);
    this.negotiation.start();
  }

  requestReservation(): void {
    this.tellTarget(this.chosenTarget.request);
  }

  tryNextTarget(): void {
    const { departure, request, refused } = this.chosenTarget;
    this.target = undefined;
    if (refused && this.search?.hasOnlyFilledUp(request, refused.node)) {
      this.negotiation?.demote(refused.node);
    } else this.negotiation?.refused(departure.to.node, refused?.refusal ?? { reason: "state", state: "silent" });
  }

  holdReservation(): void {
    this.reportProgress();
    this.scope.every(PROGRESS_REPORT_MS, () => this.reportProgress());
    this.negotiation?.signal("settled");
    this.scope.every(RESERVATION_RENEWAL_MS, () => this.tellOfReservation("ReservationRenewal"));
  }

  requestPermit(): void {
    const { queue } = this.stay.assignment.spec;
    this.scope.post(groups.queue(queue), { type: "DisruptionRequest", stay: this.stay.id, queue }, this.id);
  }

  transfer(): void {
    const { reservation, departure } = this.chosenTarget;
    if (!reservation) return;
    const learn = this.node.costs.watchTransfer(this.stay, reservation.site);
    const transferred = this.scope.guard((result: Transferred) => {
      if ("measured" in result) learn(result);
      this.transferred(result);
    });
    this.node.driver.transfer(this.stay.id, reservation.ticket, departure.predicted, transferred);
    this.reportProgress();
  }

  reportDeparture(): void {
    const { departure, measured } = this.chosenTarget;
    this.stay.departure = { ...departure, measured };
    this.reportProgress();
    this.node.uplink.report(this.stay);
  }

  offer(): void {
    const { request, reservation, progressMs } = this.chosenTarget;
    if (!reservation || !this.mayOffer) return;
    this.tellTarget({
      type: "TaskHandoverRequest",
      stay: request.assignment.stay,
      token: reservation.token,
      progressMs,
      profile: this.stay.profile,
    });
  }

  depart(): void {
    this.node.stays.depart(this.stay);
  }

  resume(): void {
    const { stay } = this;
    if (!stay.isActive) return;
    const { departure, measured, progressMs } = this.chosenTarget;
    const { name, cell } = this.node.occupancy.view;
    const move = departure.move + 1;
    stay.departure = { ...departure, ...(measured && { measured }), to: { cell, node: name }, move };
    const next = { ...stay.assignment, stay: { ...stay.id, move }, progressMs };
    this.node.uplink.report(this.node.stays.resume(stay, next));
  }

  releaseReservation(): void {
    this.tellOfReservation("ReservationRelease");
  }

  private get chosenTarget(): Target {
    if (!this.target) throw new Error("a move has gone past its negotiation without a target");
    return this.target;
  }

  private reportProgress(): void {
    const { progress, stay } = this;
    const told = stay.movingTo?.progress;
    if (told?.phase === progress.phase && told.sentBytes === progress.sentBytes) return;
    this.node.uplink.reportMove(stay, { ...this.chosenTarget.departure.to, progress });
  }

  private tellTarget(message: Message): void {
    this.scope.post(this.chosenTarget.departure.to.node, message, this.id);
  }

  private tellOfReservation(type: "ReservationRenewal" | "ReservationRelease"): void {
    const { request, reservation } = this.target ?? {};
    if (request && reservation) this.tellTarget({ type, stay: request.assignment.stay, token: reservation.token });
  }

  private transferred(result: Transferred): void {
    const { stay, chosenTarget: target } = this;
    const { assignment, startedAtMs, forgoneMs } = stay;
    target.measured = "measured" in result ? result.measured : undefined;
    const ranMs = this.scope.clock.nowMs() - startedAtMs - forgoneMs - (target.measured?.downtimeMs ?? 0);
    target.progressMs = assignment.spec.migration === "restart" ? 0 : assignment.progressMs + Math.max(0, ranMs);
    if ("measured" in result || result.halted) this.node.stays.halted(stay);
    if ("measured" in result) this.send({ type: "transferred" });
    else this.send({ type: result.halted ? "failedHalted" : "failedRunning", problem: result.error });
  }

  private close(): MoveResult {
    const { stay, target } = this;
    const { problem } = this.actor.getSnapshot().context;
    this.negotiation?.signal("settled");
    this.scope.close();
    if (target?.reservation) this.node.uplink.reportMove(stay, undefined);
    const about = { task: { job: stay.id.job, index: stay.id.index }, from: this.scope.name };
    if (problem !== undefined) return { ...about, problem };
    const { departure, measured } = this.chosenTarget;
    return { ...about, to: departure.to.node, predicted: departure.predicted, measured };
  }
}
