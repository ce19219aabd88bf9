import { scoreOfBid } from "../../policy/candidates.ts";
import { fragmentationOver } from "../../policy/forecast.ts";
import {
  alwaysNegotiates,
  compareStandings,
  peakShareOf,
  reasonFor,
  type Standing,
  safeShareOf,
} from "../../policy/offers.ts";
import { type ScarceRequest, sampleOf } from "../../policy/scarcity.ts";
import { refusalOf } from "../../policy/verdict.ts";
import { amended, type NodeView, type Refusal } from "../../protocol/node-view.ts";
import type { Choice, Forecast, Offer } from "../../protocol/offer.ts";
import { add, isSameResources, subtract } from "../../protocol/resources.ts";
import { needsOf } from "../../protocol/spec/job.ts";
import type { Assignment } from "../../protocol/stay.ts";
import { type Address, groups } from "../../protocol/wire/addresses.ts";
import type { Bid, Candidate } from "../../protocol/wire/messages/negotiation.ts";
import type { Seeker } from "../negotiation/negotiation.ts";
import type { CellParts } from "./parts.ts";
import type { CellNode } from "./roster.ts";

/** The master can judge nodes by its own figures, so only the best few are asked for offers. */
const MAX_ASKED = 4;
/** Of the master's own candidates, it judges the first so many that have room. */
const MAX_JUDGED = 32;

interface SearchListener {
  /** Where tasks of the job are on their way. */
  committedNodes(job: string): CellNode[];
  chosen(node: CellNode, choice: Choice): void;
  failed(refusal: Refusal | undefined): void;
}

/** A task with no estimate is taken to be like those that the offers tell of. */
function typicalLifeMs(offers: readonly Offer[]): number {
  const ends = Float64Array.from(offers.flatMap(({ forecasts = [] }) => forecasts.map(({ inMs }) => inMs))).sort();
  return ends[ends.length >> 1] ?? 0;
}

/** A first placement's side of its negotiation: whom it asks, and how it judges their offers. */
export class NodeSearch implements Seeker {
  readonly bid: Bid;
  readonly advisers: readonly Address[];
  readonly invited: string;
  readonly mayForce = false;
  private readonly scarce: readonly ScarceRequest[];
  private readonly ownCandidates: readonly string[];
  private readonly standings = new Map<string, Standing>();

  /** `launch.node` is wherever room is claimed for the task at the moment. */
  constructor(
    private readonly cell: CellParts,
    private readonly launch: { readonly assignment: Assignment; readonly node: CellNode },
    readonly exclude: readonly string[],
    private readonly listener: SearchListener,
  ) {
    const { stay, spec } = launch.assignment;
    this.bid = { task: { job: stay.job, index: stay.index }, needs: needsOf(spec), quality: spec.quality };
    this.advisers = alwaysNegotiates(cell.policy, spec) ? [groups.anyBroker(cell.name)] : [];
    this.invited = launch.node.name;
    this.scarce = cell.roster.requests.scarceBesides(spec);
    // A broker draws by score, so it seldom names the nearly full nodes where a task would harm least.
    this.ownCandidates = this.scarce.length > 0 && !spec.quality ? this.nodesWithRoom() : [];
  }

  /** False if there is nobody to ask but the node that the task already has. */
  get isWorthwhile(): boolean {
    return this.advisers.length > 0 || this.ownCandidates.some((name) => name !== this.invited);
  }

  shortlist(recommended: string[]): string[] {
    const rate = this.rater(0);
    return [...new Set([...recommended, ...this.ownCandidates])]
      .flatMap((name) => {
        const view = this.viewOf(name);
        return view ? rate(view, []) : [];
      })
      .sort((left, right) => this.compare(left, right) || right.score - left.score)
      .slice(0, MAX_ASKED)
      .map(({ node }) => node);
  }

  rescore(offered: NodeView): number | undefined {
    const view = this.refreshedBy(offered);
    return view && scoreOfBid(this.cell.policy, view, this.bid);
  }

  reorder(drawn: readonly Candidate[], offers: readonly Offer[]): Candidate[] {
    const rate = this.rater(this.launch.assignment.estimateMs ?? typicalLifeMs(offers));
    const rated = drawn.flatMap((candidate) => {
      const view = this.refreshedBy(candidate.node);
      const { forecasts = [] } = offers.find(({ node }) => node === candidate.node) ?? {};
      return view ? { candidate, standing: rate(view, forecasts) } : [];
    });
    for (const { standing } of rated) this.standings.set(standing.node, standing);
    return rated.sort((left, right) => this.compare(left.standing, right.standing)).map(({ candidate }) => candidate);
  }

  commit({ node: { name } }: Candidate, others: readonly Candidate[]): boolean {
    const [node, chosen] = [this.cell.roster.get(name), this.standings.get(name)];
    if (!node || !chosen || !this.viewOf(name)) return false;
    const rest = others.flatMap((other) => this.standings.get(other.node.name) ?? []);
    const reason = this.bid.quality ? "as it has the best score" : reasonFor(chosen, rest[0]);
    const offers = [chosen, ...rest].map(({ hasReplica: _, safeShare: __, ...rating }) => rating);
    this.listener.chosen(node, { index: this.bid.task.index, offers, reason });
    return true;
  }

  failed(refusal: Refusal | undefined): void {
    this.listener.failed(refusal);
  }

  private nodesWithRoom(): string[] {
    const { roster, scope } = this.cell;
    const { resources } = this.bid.needs;
    const sample = sampleOf(roster.slots, Math.floor(scope.random.next() * roster.slots.length));
    const first = Math.floor(scope.random.next() * sample.length);
    const names: string[] = [];
    for (let step = 0; step < sample.length && names.length < MAX_JUDGED; step++) {
      const node = sample[(first + step) % sample.length] as CellNode;
      const mayFit = node === this.launch.node || node.mirror.hasCpuFor(resources);
      if (mayFit && !this.exclude.includes(node.name) && this.viewOf(node.name)) names.push(node.name);
    }
    return names;
  }

  /** A stated quality is a promise about the score alone. */
  private compare(left: Standing, right: Standing): number {
    return this.bid.quality ? 0 : compareStandings(left, right);
  }

  /** The node without the task, if it can take it. This includes the commits on their way, which no offer can. */
  private viewOf(name: string): NodeView | undefined {
    const { spec } = this.launch.assignment;
    const node = this.cell.roster.get(name);
    if (node === this.launch.node) return node.view.state === "ready" ? node.mirror.viewWithout([spec]) : undefined;
    // Room that is held, or has just been freed while jobs wait, is for the global masters to give out in order.
    if (!node || this.cell.scope.clock.nowMs() < node.awaitedUntilMs) return undefined;
    return refusalOf(node.view, spec) ? undefined : node.view;
  }

  /** With the use that the offer tells of, unless tasks have come or gone between that and the node's last update. */
  private refreshedBy(offered: NodeView): NodeView | undefined {
    const view = this.viewOf(offered.name);
    const reported = this.cell.roster.get(offered.name)?.reported;
    if (!view || !reported || !isSameResources(reported.requested, offered.requested)) return view;
    const fresh = (sum: "used" | "counted"): NodeView["used"] => add(view[sum], subtract(offered[sum], reported[sum]));
    return amended(view, { used: fresh("used"), counted: fresh("counted"), variation: offered.variation });
  }

  /** Tasks that were matched to an empty node together would otherwise each find it spoilt by the others, and stay. */
  private withoutUndecided(view: NodeView): NodeView {
    const node = this.cell.roster.get(view.name);
    if (!node?.undecided?.size || this.scarce.length === 0) return view;
    return node.mirror.viewWithout(Array.from(node.undecided, ({ spec }) => spec));
  }

  private rater(lifeMs: number): (view: NodeView, forecasts: readonly Forecast[]) => Standing {
    const { policy, roster } = this.cell;
    const { stay, spec } = this.launch.assignment;
    // Sparing scarce room gathers tasks on few nodes, which must not gather a service's replicas.
    const keepsApart = spec.type === "service" && this.scarce.length > 0;
    const committed = new Set(keepsApart ? this.listener.committedNodes(stay.job) : []);
    const hasReplica = (node: CellNode | undefined): boolean =>
      node !== undefined &&
      (committed.has(node) ||
        node.stays.values().some(({ report, tenancy }) => tenancy && report.stay.job === stay.job));
    return (view, forecasts) => ({
      node: view.name,
      peakShare: peakShareOf(view, spec.resources),
      safeShare: safeShareOf(policy, view),
      hasReplica: keepsApart && hasReplica(roster.get(view.name)),
      fragmentation: fragmentationOver(lifeMs, spec, this.withoutUndecided(view), forecasts, this.scarce),
      score: scoreOfBid(policy, view, this.bid),
      nextEndInMs: forecasts[0]?.inMs,
    });
  }
}
