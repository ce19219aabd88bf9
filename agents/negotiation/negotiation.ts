import type { Actor } from "xstate";
import { rankOffers } from "../../policy/offers.ts";
import type { NodeView, Refusal } from "../../protocol/node-view.ts";
import type { Offer } from "../../protocol/offer.ts";
import type { Address } from "../../protocol/wire/addresses.ts";
import type { Envelope } from "../../protocol/wire/envelope.ts";
import type { Bid, Candidate } from "../../protocol/wire/messages/negotiation.ts";
import type { Scope } from "../common/scope.ts";
import { actorIn } from "../common/statechart.ts";
import { type NegotiationEffects, type NegotiationEvent, negotiationMachine } from "./machine.ts";

/** The side that looks for a node: a local master for a first placement, or a node for a move. */
export interface Seeker {
  readonly bid: Bid;
  /** Whom to ask for candidates, one round each. With none, only `invited` is asked. */
  readonly advisers: readonly Address[];
  /** An adviser that names a few nodes at a time. It is asked first, and again for as long as it names any. */
  readonly guide?: Address;
  /** A node that is asked whatever the advisers say. */
  readonly invited?: string;
  readonly exclude: readonly string[];
  readonly mayForce: boolean;
  /** The candidates that are worth asking, where the seeker knows better than its adviser. */
  shortlist?(nodes: string[]): string[];
  /** The score of an offer, by the figures that came with it, or undefined to decline it. */
  rescore(node: NodeView): number | undefined;
  /** The order in which to try the offers, where more than their scores counts. `drawn` is their order by score. */
  reorder?(drawn: readonly Candidate[], offers: readonly Offer[]): Candidate[];
  /** Sends the commit, and later reports how it went. False if the offer is no longer any good. */
  commit(offer: Candidate, others: readonly Candidate[]): boolean;
  /** No node took the task. `refusal` is the last that was heard. */
  failed(refusal: Refusal | undefined): void;
}

const MAX_GUIDED_ROUNDS = 4;

export class Negotiation implements NegotiationEffects {
  private readonly actor: Actor<typeof negotiationMachine>;
  private round = 0;
  private guidedRounds = 0;
  /** What the guide has named so far. Absent once it has no more to say. */
  private guided: string[] | undefined = [];
  private candidates: readonly Candidate[] = [];
  private readonly awaited = new Set<string>();
  private offers: Offer[] = [];
  private ranked: Candidate[] | undefined;
  private readonly refusedBy: string[] = [];
  private lastRefusal: Refusal | undefined;

  constructor(
    private readonly scope: Scope,
    readonly id: string,
    readonly replyMs: number,
    private readonly seeker: Seeker,
  ) {
    this.actor = actorIn(scope, negotiationMachine, this);
  }

  start(): void {
    this.actor.start();
  }

  /** Takes the answers of advisers and candidates. */
  receive({ from, message }: Envelope): void {
    if (message.type === "GetCandidateNodesResponse") {
      if (this.actor.getSnapshot().value !== "asking") return;
      this.candidates = message.candidates;
      this.signal("recommended");
    } else if (
      message.type === "TaskMigrationAcceptanceResponse" ||
      message.type === "TaskMigrationRejectionResponse"
    ) {
      if (!this.awaited.delete(from)) return;
      if (message.type === "TaskMigrationRejectionResponse") this.lastRefusal = message.refusal;
      else this.offers.push(message);
      if (this.awaited.size === 0) this.signal("collected");
    }
  }

  refused(node: string, refusal: Refusal): void {
    this.refusedBy.push(node);
    this.lastRefusal = refusal;
    this.signal("refused");
  }

  /** The node would still take the task, but is fuller than its offer said. Every other offer is tried first. */
  demote(node: NodeView): void {
    if (this.seeker.rescore(node) !== undefined) {
      const firstForced = this.ranked?.findIndex(({ forced }) => forced) ?? -1;
      this.ranked?.splice(firstForced < 0 ? this.ranked.length : firstForced, 0, { node, score: 0, forced: false });
    }
    this.signal("refused");
  }

  signal(type: NegotiationEvent): void {
    if (this.actor.getSnapshot().status === "active") this.actor.send({ type });
  }

  ask(): void {
    const { bid, advisers, exclude, mayForce } = this.seeker;
    const guide = this.nextGuide();
    const adviser = guide ?? advisers[this.round++];
    [this.candidates, this.offers, this.ranked] = [[], [], undefined];
    if (adviser === undefined) {
      this.signal("recommended");
      return;
    }
    const excluded = [...exclude, ...this.refusedBy, ...(this.guided ?? [])];
    this.scope.post(adviser, { type: "GetCandidateNodesRequest", bid, exclude: excluded, mayForce }, this.id);
  }

  collect(): void {
    const { seeker, awaited } = this;
    const names = this.candidates.filter(({ forced }) => !forced).map(({ node }) => node.name);
    for (const name of seeker.shortlist?.(names) ?? names) awaited.add(name);
    if (seeker.invited !== undefined) awaited.add(seeker.invited);
    const request = { type: "TaskMigrationRequest", bid: seeker.bid } as const;
    for (const node of awaited) this.scope.post(node, request, this.id);
    if (awaited.size === 0) this.signal("collected");
  }

  commit(): void {
    this.awaited.clear();
    this.ranked ??= this.rank();
    for (let offer = this.ranked.shift(); offer; offer = this.ranked.shift()) {
      if (this.seeker.commit(offer, this.ranked)) return;
    }
    this.signal("exhausted");
  }

  mayAskAgain(): boolean {
    return this.round < this.seeker.advisers.length;
  }

  giveUp(): void {
    this.seeker.failed(this.lastRefusal);
  }

  private nextGuide(): Address | undefined {
    const { guide } = this.seeker;
    const named = this.candidates.map(({ node }) => node.name);
    const isSpent = this.guidedRounds > 0 && (named.length === 0 || this.guidedRounds >= MAX_GUIDED_ROUNDS);
    this.guided = guide === undefined || isSpent ? undefined : this.guided?.concat(named);
    this.guidedRounds++;
    return this.guided && guide;
  }

  private rank(): Candidate[] {
    const scored: Candidate[] = [];
    for (const { node } of this.offers) {
      const score = this.seeker.rescore(node);
      if (score !== undefined) scored.push({ node, score, forced: false });
    }
    const drawn = rankOffers(this.seeker.bid, scored, () => this.scope.random.next());
    const ranked = this.seeker.reorder?.(drawn, this.offers) ?? drawn;
    return [...ranked, ...this.candidates.filter(({ forced }) => forced)];
  }
}
