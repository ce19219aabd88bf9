import { sharedPolicyOf } from "../../protocol/compat/policies.ts";
import type { CellLease } from "../../protocol/ledger/records.ts";
import type { Policy } from "../../protocol/spec/settings.ts";
import { groups } from "../../protocol/wire/addresses.ts";
import type { Envelope, Message, MessageOf } from "../../protocol/wire/envelope.ts";
import type { HeldLease } from "../common/leadership.ts";
import type { Scope } from "../common/scope.ts";
import { type Timeouts, timeoutsOf } from "../common/timeouts.ts";
import type { CellPlugins } from "../plugins/api/local-master.ts";
import { type CellAgentConfig, softwareOf } from "../roles.ts";
import { standInName } from "../stand-in/names.ts";
import { CellAnswers } from "./answers.ts";
import { CellBlocklist } from "./blocklist.ts";
import { Federation } from "./federation.ts";
import type { Feed } from "./feed.ts";
import { Holds } from "./holds.ts";
import { NodeNames } from "./node-names.ts";
import { NodeWatch } from "./node-watch.ts";
import type { CellParts } from "./parts.ts";
import { Placements } from "./placements.ts";
import { CellPluginHost } from "./plugin-host.ts";
import { Preemption } from "./preemption.ts";
import { Roster } from "./roster.ts";
import { type Session, Sessions } from "./sessions.ts";
import { StandIns } from "./stand-ins.ts";
import { Tenants } from "./tenants.ts";
import { Warnings } from "./warnings.ts";

/** A cell under its leading master. All of it is rebuilt from what nodes and global masters say when they join. */
export class Cell implements CellParts {
  readonly name: string;
  readonly policy: Policy;
  readonly timeouts: Timeouts;
  readonly roster: Roster;
  readonly tenants = new Tenants();
  readonly federation: Federation;
  private readonly sessions: Sessions;
  private readonly warnings: Warnings;
  private readonly names: NodeNames;
  private readonly standIns: StandIns;
  /** Requests to join that came before the names were read. */
  private readonly earlyJoins = new Map<string, Envelope>();
  private readonly holds: Holds;
  private readonly placements: Placements;
  private readonly nodes: NodeWatch;
  private readonly answers: CellAnswers;
  private readonly plugins: CellPluginHost;
  private readonly blocklist = new CellBlocklist(this);

  constructor(
    readonly scope: Scope,
    config: CellAgentConfig,
    private readonly heldLease: HeldLease<CellLease>,
    pluginsOf: CellPlugins,
  ) {
    const { cell, settings } = config;
    const { term } = heldLease.claimed;
    const software = softwareOf(config);
    this.name = cell;
    this.policy = settings.policy;
    this.timeouts = timeoutsOf(settings.timing.heartbeatMs);
    this.standIns = new StandIns(this);
    this.roster = new Roster(this.policy, software, (node, change) => {
      if (change === "reshaped") this.standIns.nodeChanged(node);
      if (!this.plugins.defersChange(change)) this.federation.nodeChanged(node, change);
      this.plugins.nodeChanged(node, change);
    });
    this.federation = new Federation(scope, this);
    this.holds = new Holds(this.roster);
    this.placements = new Placements(this, this.holds);
    this.sessions = new Sessions(
      scope,
      this.timeouts,
      { term, ...software },
      {
        opened: (session) => this.opened(session),
        clockRead: (session, wallMs) => this.warnings.compareClocks(session, wallMs),
        isTaken: (name, identity) => this.names.isTaken(name, identity),
        troubled: (text) => this.warnings.note(text),
        revived: ({ name }) => {
          const node = this.roster.get(name);
          if (node) this.nodes.setSuspect(node, false);
        },
      },
    );
    const master = { name: scope.name, role: "local-master", policy: sharedPolicyOf(this.policy) };
    this.warnings = new Warnings(scope, master, this.sessions, this.timeouts.nodeLeaseMs);
    this.names = new NodeNames(scope, cell, () => {
      for (const envelope of this.earlyJoins.values()) this.receive(envelope);
      this.earlyJoins.clear();
      this.startListening();
    });
    this.nodes = new NodeWatch(this, this.placements, this.sessions);
    const followsCrash = heldLease.previous?.vacant === false;
    this.answers = new CellAnswers(this, this.nodes, this.names, this.warnings, this.standIns, followsCrash);
    this.plugins = new CellPluginHost(scope, settings, this.roster, this.federation, pluginsOf);
    scope.every(this.timeouts.heartbeatMs, () => this.beat());
    scope.bus.listen(groups.master(cell), (envelope) => this.receive(envelope));
    scope.bus.listen(scope.name, (envelope) => this.placements.receive(envelope));
    scope.post(groups.nodes(cell), { type: "MasterAnnouncement", term });
  }

  judge(): void {
    this.nodes.judge();
  }

  isReady(): boolean {
    return this.names.isRead;
  }

  /** Nobody could join until now. */
  private startListening(): void {
    const { clock } = this.scope;
    const { previous, previousSeenAtMs } = this.heldLease;
    const { listenMs, nodeLostMs, suspectMs } = timeoutsOf(
      Math.max(this.timeouts.heartbeatMs, previous?.heartbeatMs ?? 0),
    );
    // A cell's first master has no leases to wait out, but tasks may have moved in.
    clock.after(previous ? listenMs : nodeLostMs, () => this.heldLease.heardEnough());

    // A stand-in's renewals were signs of its node's life. After a longer gap, the ledger may have been away for all.
    const silenceMs = clock.nowMs() - previousSeenAtMs;
    if (!previous?.standIn || previous.vacant || silenceMs >= nodeLostMs) return;
    const node = this.names.all().find((name) => standInName(name, "local-master") === previous.standIn);
    if (node) clock.after(Math.max(nodeLostMs - silenceMs, suspectMs), () => this.nodes.judgeEarly(node));
  }

  private receive(envelope: Envelope): void {
    // Any answer may extend a node's lease, so none is given without a lease of its own.
    if (!this.heldLease.isValid()) return;
    const { from, id, message, session } = envelope;
    if (session) this.sessions.receive(envelope);
    else if (message.type === "JoinRequest") {
      if (this.names.isRead) this.sessions.offer(from, message);
      else this.earlyJoins.set(from, envelope);
    } else {
      const answer = this.answers.answer(message);
      if (answer) this.scope.post(from, answer, id);
    }
  }

  private opened(session: Session): (envelope: Envelope) => void {
    const receive = session.role === "node" ? this.admitNode(session) : this.admit(session);
    this.warnings.opened(session);
    return receive;
  }

  private admitNode(session: Session): (envelope: Envelope) => void {
    this.names.bind(session.name, session.identity);
    const receive = this.nodes.opened(session);
    return (envelope) => {
      if (envelope.message.type === "StandInUpdate") this.standIns.update(session, envelope.message.roles);
      else receive(envelope);
    };
  }

  private admit(session: Session): (envelope: Envelope) => void {
    const earlier = this.federation.feeds.find((feed) => feed.session.name === session.name);
    if (earlier) this.dismiss(earlier);
    const feed = this.federation.admit(session);
    return ({ message }) => this.receiveFromMaster(feed, message);
  }

  private dismiss(feed: Feed): void {
    this.holds.lift(({ queue }) => this.federation.ownerOf(queue) === feed);
    this.sessions.close(feed.session);
    this.federation.dismiss(feed);
    this.warnings.dismissed(feed.session);
    this.plugins.masterLeft(feed);
  }

  private beat(): void {
    for (const feed of this.federation.feeds) {
      if (this.scope.clock.nowMs() - feed.session.lastHeardMs >= this.timeouts.masterLeaseMs) this.dismiss(feed);
      else if (feed.changed.size > 0) feed.sendSoon();
    }
  }

  private receiveFromMaster(feed: Feed, message: Message): void {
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
        if (this.federation.claim(feed, message)) this.reportStaysOf(feed, message.queue);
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
        feed.session.channel.send(new Preemption(this, this.holds, message, this.plugins.victimScore).carryOut());
        break;
      case "NodeSuspicion":
        if (node) this.blocklist.reportFailures(node, message.job);
        break;
    }
    this.plugins.received(feed, message);
  }

  /** Tells the new owner of a queue of all its stays. */
  private reportStaysOf(feed: Feed, queue: string): void {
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
