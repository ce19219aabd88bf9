import type { Policy } from "../../protocol/spec/settings.ts";
import { groups } from "../../protocol/wire/addresses.ts";
import type { Envelope } from "../../protocol/wire/envelope.ts";
import type { Scope } from "../common/scope.ts";
import { type Incarnation, supervise } from "../common/supervisor.ts";
import type { Driver, FoundStay } from "../driver.ts";
import type { NodePlugins } from "../plugins/api/node.ts";
import { nodePlugins } from "../plugins/registry/node.ts";
import type { Ports } from "../ports.ts";
import type { Agent, NodeConfig } from "../roles.ts";
import { Commands } from "./commands.ts";
import { NodeController } from "./controller.ts";
import { DriverEvents } from "./driver-events.ts";
import { answerStayQuery, noteRecorded, stopStay } from "./master-requests.ts";
import { MoveCosts } from "./migration/move-costs.ts";
import { MoveQueue } from "./migration/move-queue.ts";
import { Payoffs } from "./migration/payoffs.ts";
import { Rebalancer } from "./migration/rebalancer.ts";
import { Shedder } from "./migration/shedder.ts";
import { NodePluginHost } from "./plugin-host.ts";
import { Admission, isMoveCommit } from "./stays/admission.ts";
import type { LocalStay } from "./stays/local-stay.ts";
import { Occupancy } from "./stays/occupancy.ts";
import { Reservations } from "./stays/reservations.ts";
import { StayTable } from "./stays/stay-table.ts";
import { Uplink, type UplinkListener } from "./uplink.ts";

/** Wires the parts of a node agent, each of which declares what it needs, and routes each message to its part. */
class NodeAgent implements Incarnation, UplinkListener {
  readonly policy: Policy;
  readonly driver: Driver;
  readonly occupancy: Occupancy;
  readonly stays: StayTable;
  readonly uplink: Uplink;
  readonly costs: MoveCosts = new MoveCosts(this);
  readonly moves: MoveQueue = new MoveQueue(this);
  readonly payoffs: Payoffs = new Payoffs(this);
  readonly shedder: Shedder = new Shedder(this);
  readonly rebalancer: Rebalancer = new Rebalancer(this);
  readonly reservations: Reservations = new Reservations(this);
  readonly admission: Admission = new Admission(this);
  readonly controller: NodeController;
  readonly plugins: NodePluginHost;
  private readonly commands: Commands = new Commands(this);

  constructor(
    readonly scope: Scope,
    private readonly config: NodeConfig,
    pluginsOf: NodePlugins,
  ) {
    this.policy = config.settings.policy;
    this.driver = config.machine.driver;
    this.occupancy = new Occupancy(config);
    this.stays = new StayTable(scope.clock, this.driver, this.occupancy, this);
    this.uplink = new Uplink(scope, config, this.occupancy, this.stays, this);
    this.controller = new NodeController(this, config.machine);
    this.plugins = new NodePluginHost(this, pluginsOf);
    this.driver.attach(new DriverEvents(this));
  }

  /** Such as `serving.connected+stable`. */
  state(): string {
    const { loadState } = this.controller;
    const { state } = this.uplink.membership;
    const link = state === "refused" ? "joining" : state;
    return loadState === "recovering" ? loadState : `serving.${link}+${loadState}`;
  }

  isReady(): boolean {
    return this.uplink.membership.isJoined && this.uplink.membership.hasLease;
  }

  refresh(): void {
    this.controller.refresh();
  }

  leave(): void {
    this.controller.leave();
  }

  reviewSoon(): void {
    this.controller.reviewSoon();
  }

  admitted(stay: LocalStay, found?: FoundStay): void {
    this.plugins.admitted(stay, found);
  }

  listen(): void {
    const receive = (envelope: Envelope): void => this.receive(envelope);
    for (const address of [this.config.name, groups.nodes(this.config.cell)]) this.scope.bus.listen(address, receive);
  }

  disconnected(): void {
    this.admission.sessionEnded();
    this.controller.restrict({ isBarred: false });
  }

  receiveFromMaster(envelope: Envelope): void {
    const { message } = envelope;
    switch (message.type) {
      case "TaskMigrationProcessRequest":
        this.admission.commit(envelope, message);
        this.plugins.changed();
        break;
      case "StopRequest":
        stopStay(this, message);
        break;
      case "StayQuery":
        answerStayQuery(this, message);
        break;
      case "ReportsRecorded":
        noteRecorded(this, message);
        break;
      case "NodeRestriction":
        this.controller.restrict(message);
        break;
      default:
        this.plugins.receiveFromMaster(message);
    }
  }

  private receive(envelope: Envelope): void {
    const { membership } = this.uplink;
    // What comes to a name that the cell has refused is meant for the machine that has it.
    if (membership.receive(envelope) || envelope.session || membership.isRefused) return;
    const { message } = envelope;
    switch (message.type) {
      case "MasterAnnouncement":
        membership.announce(message.term);
        break;
      case "BrokerAnnouncement":
        this.uplink.reportToBrokers();
        break;
      case "RebalanceHint":
        this.rebalancer.takeHint();
        break;
      case "TaskMigrationRequest":
        this.admission.offer(envelope, message.bid);
        break;
      case "TaskMigrationProcessRequest":
        // Only the master may start a task afresh, and it speaks in its session.
        if (isMoveCommit(message)) this.admission.commit(envelope, message);
        break;
      case "ReservationRenewal":
      case "ReservationRelease":
        this.reservations.receive(message);
        break;
      case "TaskHandoverRequest":
        this.reservations.takeOver(envelope, message);
        break;
      case "MoveProfileUpdate":
        this.costs.hear(message.job, message.profile);
        break;
      case "MigrateCommand":
      case "DrainCommand":
      case "RebalanceCommand":
        this.commands.receive(envelope, message);
        break;
      default:
        this.moves.receive(envelope);
        this.plugins.receive(envelope);
    }
  }
}

export function startNode(config: NodeConfig, ports: Ports, pluginsOf: NodePlugins = nodePlugins): Agent {
  return supervise(config.name, ports, (scope) => new NodeAgent(scope, config, pluginsOf));
}
