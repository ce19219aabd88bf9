import { groups } from "../../protocol/addresses.ts";
import type { Envelope, Message, MessageOf } from "../../protocol/envelope.ts";
import type { CellLease } from "../../protocol/records.ts";
import type { Policy } from "../../protocol/settings.ts";
import type { Mandate } from "../common/leadership.ts";
import { bytesOfNode, pagesOf } from "../common/pages.ts";
import type { Scope } from "../common/scope.ts";
import { type Timeouts, timeoutsOf } from "../common/timeouts.ts";
import { cellFeatures } from "../features/registry.ts";
import type { CellAgentConfig } from "../roles.ts";
import type { CellExtension } from "../strategies/seam.ts";
import { Bars } from "./bars.ts";
import { Federation } from "./federation.ts";
import type { Feed } from "./feed.ts";
import { Holds } from "./holds.ts";
import { NodeWatch } from "./node-watch.ts";
import type { CellParts } from "./parts.ts";
import { Placements } from "./placements.ts";
import { Preemption } from "./preemption.ts";
import { Roster } from "./roster.ts";
import { type Session, Sessions } from "./sessions.ts";
import { Tenants } from "./tenants.ts";

/** A cell under its leading master. All of it is rebuilt from what nodes and global masters say when they join. */
export class Cell implements CellParts {
  readonly name: string;
  readonly policy: Policy;
  readonly timeouts: Timeouts;
  readonly roster: Roster;
  readonly tenants = new Tenants();
  readonly federation: Federation;
  private readonly sessions: Sessions;
  private readonly holds: Holds;
  private readonly placements: Placements;
  private readonly nodes: NodeWatch;
  private readonly features: readonly Partial<CellExtension>[];
  private readonly bars = new Bars(this);

  constructor(
    readonly scope: Scope,
    { cell, settings }: CellAgentConfig,
    private readonly mandate: Mandate<CellLease>,
  ) {
    const { term } = mandate.claimed;
    this.name = cell;
    this.policy = settings.policy;
    this.timeouts = timeoutsOf(settings.timing.heartbeatMs);
    this.roster = new Roster(this.policy, (node, change) => {
      let isDeferred = false;
      for (const feature of this.features) isDeferred ||= feature.defers?.(node, change) === true;
      if (!isDeferred) this.federation.nodeChanged(node, change);
      for (const feature of this.features) feature.nodeChanged?.(node, change);
    });
    this.federation = new Federation(scope, this);
    this.holds = new Holds(this.roster);
    this.placements = new Placements(this, this.holds);
    this.sessions = new Sessions(scope, this.timeouts, term, {
      opened: (session) => (session.role === "node" ? this.nodes.opened(session) : this.admit(session)),
      revived: ({ name }) => {
        const node = this.roster.get(name);
        if (node) this.nodes.setSuspect(node, false);
      },
    });
    this.nodes = new NodeWatch(this, this.placements, this.sessions);
    this.features = cellFeatures(this);
    scope.every(this.timeouts.heartbeatMs, () => this.beat());
    scope.bus.listen(groups.master(cell), (envelope) => this.receive(envelope));
    scope.bus.listen(scope.name, (envelope) => this.placements.receive(envelope));
    scope.post(groups.nodes(cell), { type: "MasterAnnouncement", term });
  }

  judge(): void {
    this.nodes.judge();
  }

  isReady(): boolean {
    return true;
  }

  private receive(envelope: Envelope): void {
    // Any answer may extend a node's lease, so none is given without a lease of its own.
    if (!this.mandate.isValid()) return;
    const { from, id, message, session } = envelope;
    if (session) this.sessions.receive(envelope);
    else if (message.type === "JoinRequest") this.sessions.offer(from, message);
    else if (message.type === "NodesQuery") {
      const views = Array.from(this.roster.all(), ({ view }) => view);
      const [nodes = []] = pagesOf(views.slice(message.offset), bytesOfNode);
      this.scope.post(from, { type: "NodesResponse", nodes, total: views.length }, id);
    }
  }

  private admit(session: Session): (envelope: Envelope) => void {
    const earlier = this.federation.feeds.find((feed) => feed.session.name === session.name);
    if (earlier) this.dismiss(earlier);
    const feed = this.federation.admit(session);
    return ({ message }) => this.obey(feed, message);
  }

  private dismiss(feed: Feed): void {
    this.holds.lift(({ queue }) => this.federation.ownerOf(queue) === feed);
    this.sessions.close(feed.session);
    this.federation.dismiss(feed);
    for (const feature of this.features) feature.dismissed?.(feed);
  }

  private beat(): void {
    for (const feed of this.federation.feeds) {
      if (this.scope.clock.nowMs() - feed.session.lastHeardMs >= this.timeouts.masterLeaseMs) this.dismiss(feed);
      else if (feed.changed.size > 0) feed.sendSoon();
    }
  }

  private obey(feed: Feed, message: Message): void {
    const node = "node" in message && typeof message.node === "string" ? this.roster.get(message.node) : undefined;
    switch (message.type) {
      case "LaunchRequest":
        this.placements.launch(feed, message);
        break;
      case "ReportsRecorded":
        this.passRecorded(message);
        break;
      case "DemandUpdate":
        feed.demand = message.demand;
        if (feed.demand && feed.changed.size > 0) feed.sendSoon();
        break;
      case "QueueClaim":
        if (this.federation.claim(feed, message)) this.handOver(feed, message.queue);
        break;
      case "StayQuery":
        this.nodes.query(message);
        break;
      case "StopRequest":
        node?.session?.channel.send(message);
        break;
      case "HoldRequest":
        if (message.node === undefined) this.holds.lift(({ job }) => job === message.job);
        else if (node && !node.hold) this.holds.place(node, message);
        break;
      case "PreemptionRequest":
        feed.session.channel.send(new Preemption(this, this.holds, message).carryOut());
        break;
      case "NodeSuspicion":
        if (node) this.bars.accuse(node, message.job);
        break;
    }
    for (const feature of this.features) feature.receive?.(feed, message);
  }

  /** Tells the new owner of a queue of all its stays. */
  private handOver(feed: Feed, queue: string): void {
    this.holds.lift((hold) => hold.queue === queue);
    for (const node of this.roster.all()) {
      for (const { report } of node.stays.values()) if (report.queue === queue) feed.report(report);
    }
  }

  private passRecorded(recorded: MessageOf<"ReportsRecorded">): void {
    const byNode = new Map<string, MessageOf<"ReportsRecorded">>();
    for (const kind of ["ended", "departing"] as const) {
      for (const stay of recorded[kind]) {
        const message = byNode.get(stay.node) ?? { type: "ReportsRecorded", ended: [], departing: [] };
        byNode.set(stay.node, message);
        message[kind] = message[kind].concat(stay);
      }
    }
    for (const [name, message] of byNode) {
      const node = this.roster.get(name);
      for (const stay of message.ended) node?.stays.delete(stay);
      node?.session?.channel.send(message);
    }
  }
}
