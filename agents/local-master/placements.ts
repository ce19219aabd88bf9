import { scoreOfBid } from "../../policy/candidates.ts";
import { startingWeight } from "../../policy/overcommit.ts";
import { placementScore } from "../../policy/score.ts";
import { refusalOf, refusalWhenForced } from "../../policy/verdict.ts";
import type { Refusal } from "../../protocol/node-view.ts";
import { subtract } from "../../protocol/resources.ts";
import { needsOf } from "../../protocol/spec/job.ts";
import { type Assignment, type StayId, type StayReport, tenancyOf } from "../../protocol/stay.ts";
import { StayMap } from "../../protocol/stay-map.ts";
import { groups } from "../../protocol/wire/addresses.ts";
import type { Envelope, MessageOf } from "../../protocol/wire/envelope.ts";
import type { Launch } from "../../protocol/wire/messages/cell.ts";
import { Negotiation } from "../negotiation/negotiation.ts";
import type { Feed } from "./feed.ts";
import type { Holds } from "./holds.ts";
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
}

/** The master can score a broker's candidates itself, so only the best few are asked for offers. */
const MAX_ASKED = 4;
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
    federation.ownerOf(spec.queue)?.report(report, { stay, negotiationMs, borrowed });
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
    const { scope, roster, policy, timeouts, name } = this.cell;
    const { stay, spec } = placement.assignment;
    const bid = { task: { job: stay.job, index: stay.index }, needs: needsOf(spec), quality: spec.quality };
    // The master's own picture includes the commits that are on their way, which no offer can.
    const scoreOf = (node: CellNode | undefined): number | undefined => {
      if (node === placement.node) {
        const { state, counted, requested, capacity } = node.view;
        const before = {
          counted: subtract(counted, startingWeight(node.view, spec.resources)),
          requested: subtract(requested, spec.resources),
          capacity,
        };
        return state === "ready" ? placementScore(policy, before, spec.resources) : undefined;
      }
      return !node || refusalOf(node.view, spec, stay.job) ? undefined : scoreOfBid(policy, node.view, bid);
    };
    placement.negotiation = new Negotiation(scope, placement.id, timeouts.replyMs, {
      bid,
      advisers: [groups.anyBroker(name)],
      invited: placement.node.name,
      exclude: avoid,
      mayForce: false,
      shortlist: (names) =>
        names
          .map((node) => ({ node, score: scoreOf(roster.get(node)) ?? -1 }))
          .filter(({ score }) => score >= 0)
          .sort((left, right) => right.score - left.score)
          .slice(0, MAX_ASKED)
          .map(({ node }) => node),
      rescore: (offer) => scoreOf(roster.get(offer.name)),
      commit: (offer) => {
        const node = roster.get(offer.node.name);
        if (!node || scoreOf(node) === undefined) return false;
        if (node !== placement.node) {
          roster.release(placement.node, spec);
          roster.claim(node, spec);
          placement.node = node;
        }
        this.commit(placement, false);
        return true;
      },
      failed: (refusal) => this.refuse(placement, refusal ?? SILENT),
    });
    this.negotiations.set(placement.id, placement.negotiation);
    placement.negotiation.start();
  }

  private commit(placement: Placement, forced: boolean): void {
    const { id, assignment, node } = placement;
    placement.isCommitted = true;
    node.session?.channel.send({ type: "TaskMigrationProcessRequest", assignment, forced }, id);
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
    this.negotiations.delete(id);
    negotiation.signal("settled");
  }
}
