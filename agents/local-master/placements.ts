import { refusalOf, refusalWhenForced } from "../../policy/verdict.ts";
import type { Refusal } from "../../protocol/node-view.ts";
import type { Choice } from "../../protocol/offer.ts";
import { type Assignment, type StayId, type StayReport, tenancyOf } from "../../protocol/stay.ts";
import { StayMap } from "../../protocol/stay-map.ts";
import type { Envelope, MessageOf } from "../../protocol/wire/envelope.ts";
import type { Launch } from "../../protocol/wire/messages/cell.ts";
import { Negotiation } from "../negotiation/negotiation.ts";
import type { Feed } from "./feed.ts";
import type { Holds } from "./holds.ts";
import { NodeSearch } from "./node-search.ts";
import type { CellParts } from "./parts.ts";
import type { CellNode } from "./roster.ts";

type LaunchRequest = MessageOf<"LaunchRequest">;

/** A launch between its validation and the node's answer. It always holds room on one node. */
interface Placement {
  readonly id: string;
  readonly assignment: Assignment;
  readonly startedAtMs: number;
  readonly feed: Feed;
  node: CellNode;
  isCommitted: boolean;
  negotiation: Negotiation | undefined;
  choice: Choice | undefined;
}

const SILENT: Refusal = { reason: "state", state: "silent" };

/** Validates launches against the cell as it is, and sees each to a node or back to its queue. */
export class Placements {
  private readonly byStay = new StayMap<Placement>(({ assignment }) => assignment.stay);
  private readonly negotiations = new Map<string, Negotiation>();

  constructor(
    private readonly cell: CellParts,
    private readonly holds: Holds,
  ) {}

  has(stay: StayId): boolean {
    return this.byStay.has(stay);
  }

  launch(feed: Feed, request: LaunchRequest): void {
    const { roster, federation, scope } = this.cell;
    const { job, spec, estimateMs } = request;
    feed.launchesSeen += request.launches.length;
    feed.ignoredOffers = 0;
    roster.requests.observe(spec, request.launches.length);
    for (const launch of request.launches) {
      const node = roster.get(launch.node);
      const stay = { job, index: launch.index, attempt: launch.attempt, move: 0 };
      if (node) feed.changed.add(node);
      // A master that has lost the queue hears of that by other ways, and the new owner asks after the stay.
      if (federation.ownerOf(spec.queue) !== feed) continue;
      const refusal = node && this.validate(request, launch, node);
      if (!node || refusal) {
        feed.refuse({ stay, queue: spec.queue, node: launch.node, refusal: refusal ?? SILENT });
        continue;
      }
      const { work, preemptions } = launch;
      const assignment = { stay, spec: work ? { ...spec, work } : spec, progressMs: 0, preemptions, estimateMs };
      const startedAtMs = scope.clock.nowMs();
      const placement = {
        id: scope.random.uuid(),
        assignment,
        startedAtMs,
        feed,
        node,
        isCommitted: false,
        negotiation: undefined,
        choice: undefined,
      };
      this.byStay.set(placement);
      roster.claim(node, assignment.spec);
      const wasHeld = node.hold?.job === job;
      if (request.placement === "match" || launch.forced || wasHeld) this.commit(placement, launch.forced === true);
      else this.negotiate(placement, launch.avoid ?? []);
      if (wasHeld) this.holds.use(node, spec.resources);
    }
  }

  /** Takes the answers of brokers and candidates. */
  receive(envelope: Envelope): void {
    this.negotiations.get(envelope.id ?? "")?.receive(envelope);
  }

  answered(
    node: CellNode,
    answer: MessageOf<"TaskMigrationProcessConfirmationResponse" | "TaskMigrationProcessErrorResponse">,
  ): void {
    const { roster, tenants, federation, scope } = this.cell;
    const placement = this.byStay.get(answer.stay);
    if (placement?.node !== node || !placement.isCommitted) return;
    const { stay, spec } = placement.assignment;
    if (answer.type === "TaskMigrationProcessErrorResponse") {
      placement.isCommitted = false;
      roster.change(node, () => {
        node.reported = answer.node;
      });
      if (placement.negotiation) placement.negotiation.refused(node.name, answer.refusal);
      else this.refuse(placement, answer.refusal);
      return;
    }
    this.close(placement, answer.node);
    const report: StayReport = {
      stay,
      node: node.name,
      queue: spec.queue,
      phase: "running",
      isUnready: spec.health && true,
    };
    const { assignment } = placement;
    const { devices } = answer;
    tenants.note(node, report, tenancyOf(devices ? { ...assignment, devices } : assignment));
    const negotiationMs = scope.clock.nowMs() - placement.startedAtMs;
    const borrowed = federation.isBorrowed(placement.feed, node);
    federation.ownerOf(spec.queue)?.report(report, { stay, negotiationMs, borrowed, choice: placement.choice });
  }

  /** Gives up the commits that the node's session never answered, and gives a report for each. */
  abandon(node: CellNode): StayReport[] {
    const unanswered = this.byStay.values().filter((each) => each.node === node && each.isCommitted);
    return unanswered.map((placement) => {
      const { stay, spec } = placement.assignment;
      this.close(placement);
      return { stay, node: node.name, queue: spec.queue, phase: "running" };
    });
  }

  private validate({ job, spec, short }: LaunchRequest, { forced }: Launch, node: CellNode): Refusal | undefined {
    if (forced) return refusalWhenForced(node.view, spec);
    const refusal = refusalOf(node.view, spec, job);
    const free = this.cell.roster.longRoomMillis;
    const asked = spec.resources.cpuMillis;
    if (refusal || short || spec.opportunistic || node.hold?.job === job || free === undefined || asked <= free)
      return refusal;
    return { reason: "short-reserve", resource: "cpu", asked, free: Math.max(0, free) };
  }

  private negotiate(placement: Placement, avoid: readonly string[]): void {
    const { scope, roster, timeouts } = this.cell;
    const { spec } = placement.assignment;
    const search = new NodeSearch(this.cell, placement, avoid, {
      committedNodes: (job) => this.committedNodes(job),
      chosen: (node, choice) => {
        placement.node.undecided?.delete(placement.assignment);
        if (node !== placement.node) {
          roster.release(placement.node, spec);
          roster.claim(node, spec);
          placement.node = node;
        }
        placement.choice = choice;
        this.commit(placement, false);
      },
      failed: (refusal) => this.refuse(placement, refusal ?? SILENT),
    });
    if (!search.isWorthwhile) {
      this.commit(placement, false);
      return;
    }
    placement.node.undecided ??= new Set();
    placement.node.undecided.add(placement.assignment);
    placement.negotiation = new Negotiation(scope, placement.id, timeouts.replyMs, search);
    this.negotiations.set(placement.id, placement.negotiation);
    placement.negotiation.start();
  }

  private committedNodes(job: string): CellNode[] {
    return this.byStay
      .values()
      .flatMap((each) => (each.isCommitted && each.assignment.stay.job === job ? each.node : []));
  }

  private commit(placement: Placement, forced: boolean): void {
    const { id, assignment, node, choice } = placement;
    placement.isCommitted = true;
    node.session?.channel.send({ type: "TaskMigrationProcessRequest", assignment, forced, reason: choice?.reason }, id);
  }

  private refuse(placement: Placement, refusal: Refusal): void {
    const { stay, spec } = placement.assignment;
    this.close(placement);
    this.cell.federation.ownerOf(spec.queue)?.refuse({ stay, queue: spec.queue, node: placement.node.name, refusal });
  }

  private close({ id, assignment, node, negotiation }: Placement, reported = node.reported): void {
    this.byStay.delete(assignment.stay);
    this.cell.roster.change(node, () => {
      node.reported = reported;
      node.mirror.release(assignment.spec);
    });
    if (!negotiation) return;
    node.undecided?.delete(assignment);
    this.negotiations.delete(id);
    negotiation.signal("settled");
  }
}
