import { limits } from "../../../protocol/limits.ts";
import type { Needs } from "../../../protocol/spec/job.ts";
import type { StayReport } from "../../../protocol/stay.ts";
import type { Envelope, Message, MessageOf } from "../../../protocol/wire/envelope.ts";
import type { Demand, Launch } from "../../../protocol/wire/messages/cell.ts";
import { type Member, Membership } from "../../common/membership.ts";
import type { Scope } from "../../common/scope.ts";
import type { AgentConfig } from "../../roles.ts";
import { type CachedNode, CellCache } from "./cell-cache.ts";

export interface LinkListener {
  joined(link: CellLink): void;
  /** The view has changed. */
  updated(link: CellLink, update: MessageOf<"CellUpdate">): void;
  received(link: CellLink, message: Message): void;
}

const ENDINGS_PER_BATCH = 250;

export type LaunchTerms = Omit<MessageOf<"LaunchRequest">, "type" | "launches">;

/** A global master's session with one cell. It batches what it sends, and keeps the order. */
export class CellLink implements Member {
  readonly role = "global-master";
  readonly identity: string;
  readonly membership: Membership;
  /** Absent without a session. */
  view: CellCache | undefined;
  /** Launches that the cell's figures do not include yet, oldest first. */
  private claims: { node: CachedNode; needs: Needs }[] = [];
  private launchesSeen = 0;
  private launching: MessageOf<"LaunchRequest"> | undefined;
  private recorded: MessageOf<"ReportsRecorded"> | undefined;
  private toldDemand = "";
  /** How many global masters the cell had when demand was last weighed for it. */
  private weighedForCount = 0;
  private readonly flushSoon: () => void;

  constructor(
    scope: Scope,
    readonly name: string,
    config: AgentConfig,
    private readonly roomy: Set<CachedNode>,
    private readonly listener: LinkListener,
  ) {
    // The master's lease in the ledger already keeps its name to itself.
    this.identity = scope.name;
    this.flushSoon = scope.batched(() => this.flushLaunches());
    this.membership = new Membership(scope, name, config, this);
    this.membership.join();
  }

  send(message: Message): void {
    this.flushLaunches();
    this.membership.send(message);
  }

  /** For a node of the present view, on which the room is already claimed. */
  launch(terms: LaunchTerms, launch: Launch, node: CachedNode): void {
    const batch = this.launching;
    const isSame =
      batch?.spec === terms.spec &&
      batch.job === terms.job &&
      batch.short === terms.short &&
      batch.placement === terms.placement;
    if (!isSame || batch.launches.length >= limits.pageRows) this.flushLaunches();
    const { job, jobName, spec, placement, short, estimateMs } = terms;
    this.launching ??= { type: "LaunchRequest", job, jobName, spec, placement, short, estimateMs, launches: [] };
    this.launching.launches.push(launch);
    this.claims.push({ node, needs: terms.spec });
    this.flushSoon();
  }

  confirmRecorded(kind: "ended" | "departing", { stay: { job, index, attempt, move }, node }: StayReport): void {
    const stay = { job, index, attempt, move, node };
    this.recorded ??= { type: "ReportsRecorded", ended: [], departing: [] };
    // Nothing waits for word of an ending, so it goes with others, or with the heartbeat.
    if (this.recorded[kind].push(stay) >= ENDINGS_PER_BATCH || kind === "departing") this.beat();
  }

  beat(): void {
    if (this.recorded) this.send(this.recorded);
    this.recorded = undefined;
  }

  get isToldOfDemand(): boolean {
    return this.weighedForCount === this.view?.partition.count;
  }

  /** Sent only if `digest` has changed. */
  tellDemand(digest: string, demandOf: () => Demand | undefined): void {
    this.weighedForCount = this.view?.partition.count ?? 0;
    if (digest === this.toldDemand) return;
    this.toldDemand = digest;
    this.send({ type: "DemandUpdate", demand: demandOf() });
  }

  joined(): void {
    this.view = new CellCache(this.name, this.roomy);
    [this.claims, this.launchesSeen, this.toldDemand, this.weighedForCount] = [[], 0, "", 0];
    [this.launching, this.recorded] = [undefined, undefined];
    this.listener.joined(this);
  }

  lost(): void {
    this.view?.close();
    this.view = undefined;
  }

  received({ message }: Envelope): void {
    const { view } = this;
    if (message.type !== "CellUpdate") this.listener.received(this, message);
    else if (view) {
      view.apply(message);
      const seenCount = message.launchesSeen - this.launchesSeen;
      if (seenCount > 0) for (const { node, needs } of this.claims.splice(0, seenCount)) view.release(node, needs);
      this.launchesSeen = message.launchesSeen;
      view.reconsiderReserve();
      this.listener.updated(this, message);
    }
  }

  private flushLaunches(): void {
    if (this.launching) this.membership.send(this.launching);
    this.launching = undefined;
  }
}
