import { refusalOfBid } from "../../../policy/admission.ts";
import { KEPT_SPREAD_WEIGHT, scoreOfBid } from "../../../policy/candidates.ts";
import { distanceBetween, moveCostOf } from "../../../policy/move-cost.ts";
import { hasHeadroomFor, keepsSpread } from "../../../policy/score.ts";
import { firstMissing } from "../../../protocol/compat/capabilities.ts";
import { formatRefusal, type NodeView, type Refusal } from "../../../protocol/node-view.ts";
import type { Resources } from "../../../protocol/resources.ts";
import { needsOf } from "../../../protocol/spec/job.ts";
import type { Departure, StayId } from "../../../protocol/stay.ts";
import { type Address, groups } from "../../../protocol/wire/addresses.ts";
import type { Envelope } from "../../../protocol/wire/envelope.ts";
import type { Move as MoveResult } from "../../../protocol/wire/messages/client.ts";
import type { Bid, Candidate } from "../../../protocol/wire/messages/negotiation.ts";
import type { Scope } from "../../common/scope.ts";
import { Negotiation, type Seeker } from "../../negotiation/negotiation.ts";
import type { Cancel } from "../../ports.ts";
import type { NodeParts } from "../parts.ts";
import type { Resident } from "../stays/residents.ts";
import { DisruptionPermit } from "./disruption-permit.ts";
import { Handover } from "./handover.ts";

export const RESERVATION_RENEWAL_MS = 2_000;
/** A target may have to start a VM, or with force to find homes for other tasks, before it can answer. */
const COMMIT_MS = 30_000;

export interface MovePlan {
  /** The one node that will do. */
  readonly to?: string;
  readonly mayForce?: boolean;
  readonly staysInCell?: boolean;
  readonly dryRun?: boolean;
  /** The task would otherwise be stopped, so the move waits for no turn and no leave. */
  readonly isUrgent?: boolean;
  /** The longest that the transfer may be expected to take. */
  readonly withinMs?: number;
  accepts?(target: NodeView): boolean;
  /** Called once a target is reserved. The task goes only when `proceed` is called. */
  gate?(proceed: () => void): void;
}

/** The source's side of one move: it finds and reserves a target, and then hands the task over. */
export class Move implements Seeker {
  readonly id: string;
  readonly bid: Bid;
  readonly advisers: readonly Address[];
  readonly guide: Address | undefined;
  readonly invited: string | undefined;
  readonly exclude: readonly string[];
  readonly mayForce: boolean;
  handover: Handover | undefined;
  private readonly scope: Scope;
  private readonly negotiation: Negotiation;
  private readonly next: StayId;
  private permit: DisruptionPermit | undefined;
  private committed: { departure: Departure; expectsHeadroom: boolean; cancelRetry: Cancel } | undefined;

  constructor(
    private readonly node: NodeParts,
    private readonly resident: Resident,
    private readonly use: Resources,
    private readonly plan: MovePlan,
    private readonly done: (result: MoveResult) => void,
  ) {
    const { stay, spec } = resident.assignment;
    const { name, cell } = node.occupancy.view;
    this.scope = node.scope.inner();
    this.id = this.scope.random.uuid();
    this.next = { ...stay, move: stay.move + 1 };
    const moving = { from: name, cell, use, staysInCell: plan.staysInCell };
    this.bid = { task: { job: stay.job, index: stay.index }, needs: needsOf(spec), moving };
    const otherCells = plan.staysInCell ? [] : [groups.anyGlobalMaster];
    this.advisers = plan.to === undefined ? [groups.anyBroker(cell), ...otherCells] : [];
    // A plan that judges targets itself needs many to choose from.
    const isGuided = spec.spread !== undefined && plan.to === undefined && !plan.accepts;
    this.guide = isGuided ? groups.queue(spec.queue) : undefined;
    this.invited = plan.to;
    this.exclude = [name];
    this.mayForce = plan.mayForce === true;
    this.negotiation = new Negotiation(this.scope, this.id, node.uplink.membership.timeouts.replyMs, this);
  }

  start(): void {
    this.negotiation.start();
  }

  /** False for a confirmation that this move does not want. */
  receive(envelope: Envelope): boolean {
    const { from, message } = envelope;
    const committed = from === this.committed?.departure.to.node ? this.committed : undefined;
    if (message.type === "TaskMigrationProcessConfirmationResponse") {
      if (!committed || !message.reservation) return false;
      if (this.handover) return this.handover.token === message.reservation.token;
      committed.cancelRetry();
      this.reserved(committed.departure, message.reservation);
    } else if (message.type === "TaskMigrationProcessErrorResponse") {
      if (committed && !this.handover) this.refused(from, message.refusal, message.node);
    } else if (message.type === "TaskHandoverResponse") {
      if (committed) this.handover?.answered(message.started);
    } else if (message.type === "DisruptionGrant") {
      this.permit?.granted();
    } else {
      this.negotiation.receive(envelope);
    }
    return true;
  }

  rescore(target: NodeView): number | undefined {
    if (this.plan.accepts?.(target) === false) return undefined;
    const { view } = this.node.occupancy;
    const { spec } = this.resident.assignment;
    const score = scoreOfBid(this.node.policy, target, this.bid) / distanceBetween(view, target);
    return keepsSpread(spec, view, target) ? score : score / KEPT_SPREAD_WEIGHT;
  }

  commit({ node: target, forced }: Candidate, others: readonly Candidate[]): boolean {
    const { spec, preemptions, estimateMs } = this.resident.assignment;
    // An old broker may name a node that would strip or misread the job.
    if (firstMissing(spec.requires, target.capabilities) !== undefined) return false;
    const distance = distanceBetween(this.node.occupancy.view, target);
    const predicted = moveCostOf(this.node.policy, spec, this.use.memoryBytes, distance);
    if (!predicted || predicted.durationMs > (this.plan.withinMs ?? Number.POSITIVE_INFINITY)) return false;
    if (this.plan.dryRun) {
      this.finish({ to: target.name, predicted });
      return true;
    }
    const departure = { to: { cell: target.cell, node: target.name }, move: this.next.move, forced, predicted };
    const isRoomy = (node: NodeView): boolean => hasHeadroomFor(node, this.use);
    const expectsHeadroom = isRoomy(target) && others.some((other) => !other.forced && isRoomy(other.node));
    const request = {
      assignment: { stay: this.next, spec, progressMs: 0, preemptions, estimateMs },
      forced,
      use: this.use,
      expectsHeadroom,
    };
    const { replyMs } = this.negotiation;
    const send = (remainingMs: number): void => {
      this.scope.post(target.name, { type: "TaskMigrationProcessRequest", ...request }, this.id);
      const cancelRetry = this.scope.clock.after(replyMs, () => {
        if (remainingMs > replyMs) send(remainingMs - replyMs);
        else this.refused(target.name, { reason: "state", state: "silent" });
      });
      this.committed = { departure, expectsHeadroom, cancelRetry };
    };
    send(COMMIT_MS);
    return true;
  }

  failed(refusal: Refusal | undefined): void {
    const { to } = this.plan;
    if (to === undefined) this.abort("no other node has room for it");
    else this.abort(refusal ? `${to} refused: ${formatRefusal(refusal)}` : `${to} does not answer, or is too far`);
  }

  /** For a task that has ended, or has not begun to travel. */
  abort(problem: string): void {
    this.handover?.release();
    this.finish({ problem });
  }

  private refused(target: string, refusal: Refusal, view?: NodeView): void {
    const hasLostHeadroom = view && this.committed?.expectsHeadroom && !hasHeadroomFor(view, this.use);
    this.committed?.cancelRetry();
    this.committed = undefined;
    if (hasLostHeadroom && !refusalOfBid(this.node.policy, view, this.bid)) this.negotiation.demote(view);
    else this.negotiation.refused(target, refusal);
  }

  private reserved(departure: Departure, reservation: Handover["reservation"]): void {
    const { node, scope, id, resident, next } = this;
    const handover = new Handover(node, scope, id, resident, departure, reservation, (end) => this.finish(end));
    this.handover = handover;
    node.uplink.reportMove(resident, departure.to);
    this.negotiation.signal("reserved");
    scope.every(RESERVATION_RENEWAL_MS, () => {
      scope.post(departure.to.node, { type: "ReservationRenewal", stay: next, token: reservation.token }, id);
    });
    const begin = (): void => scope.run(() => handover.begin());
    const { gate = (proceed) => proceed() } = this.plan;
    const permit = new DisruptionPermit(scope, id, resident.assignment, (problem) =>
      problem === undefined ? begin() : this.abort(problem),
    );
    this.permit = permit;
    // Leave is asked last, or two tasks of one service behind one gate would wait for each other.
    gate(() => scope.run(() => (this.plan.isUrgent ? permit.granted() : permit.ask())));
  }

  private finish(end: Omit<MoveResult, "task" | "from">): void {
    this.negotiation.signal("settled");
    this.scope.close();
    if (this.handover) this.node.uplink.reportMove(this.resident, undefined);
    this.done({ task: this.bid.task, from: this.scope.name, ...end });
  }
}
