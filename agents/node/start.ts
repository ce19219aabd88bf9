import type { Actor } from "xstate";
import { formatProblems, type Problem } from "../../protocol/health.ts";
import type { Policy } from "../../protocol/spec/settings.ts";
import type { Ending, StayId } from "../../protocol/stay.ts";
import { groups } from "../../protocol/wire/addresses.ts";
import type { Envelope, MessageOf } from "../../protocol/wire/envelope.ts";
import type { Scope } from "../common/scope.ts";
import { actorIn, stateName } from "../common/statechart.ts";
import { type Incarnation, supervise } from "../common/supervisor.ts";
import type { Driver, FoundStay, Measurement } from "../driver.ts";
import type { NodeFeature } from "../plugins/api/node.ts";
import { nodeFeatures } from "../plugins/registry/node.ts";
import type { Ports } from "../ports.ts";
import type { Agent, NodeConfig } from "../roles.ts";
import { Commands } from "./commands.ts";
import { type NodeDuties, nodeMachine } from "./machine.ts";
import { Mover } from "./migration/mover.ts";
import { Rebalancer } from "./migration/rebalancer.ts";
import { Shedder } from "./migration/shedder.ts";
import type { NodeParts } from "./parts.ts";
import { Admission } from "./stays/admission.ts";
import { Occupancy } from "./stays/occupancy.ts";
import { Reservations } from "./stays/reservations.ts";
import { type Resident, Residents } from "./stays/residents.ts";
import { Uplink } from "./uplink.ts";

/** Joins the parts of a node agent, and gives each message and each event of the driver to its part. */
class NodeAgent implements NodeParts, NodeDuties, Incarnation {
  readonly policy: Policy;
  readonly driver: Driver;
  readonly occupancy: Occupancy;
  readonly residents: Residents;
  readonly uplink: Uplink;
  readonly reviewSoon: () => void;
  private readonly actor: Actor<typeof nodeMachine>;
  readonly mover: Mover = new Mover(this);
  private readonly shedder = new Shedder(this);
  private readonly rebalancer = new Rebalancer(this);
  private readonly reservations = new Reservations(this);
  private readonly gate = new Admission(this, this.reservations);
  private readonly commands = new Commands(this, this.rebalancer, (is) => this.setDrained(is));
  private readonly features: readonly NodeFeature[];
  private wasStrained = false;

  constructor(
    readonly scope: Scope,
    private readonly config: NodeConfig,
  ) {
    this.policy = config.settings.policy;
    this.driver = config.machine.driver;
    this.occupancy = new Occupancy(config);
    this.logHealth(undefined);
    this.residents = new Residents(scope.clock, this.driver, this.occupancy);
    this.uplink = new Uplink(scope, config, this.occupancy, this.residents, {
      connected: () => this.actor.send({ type: "joined" }),
      disconnected: () => this.disconnected(),
      received: (envelope) => this.receiveFromMaster(envelope),
    });
    this.reviewSoon = scope.batched(() => this.review());
    this.features = nodeFeatures(this);
    this.actor = actorIn(scope, nodeMachine, this).start();
    this.driver.attach({
      recovered: scope.guard((stays) => this.recovered(stays)),
      started: () => {},
      ended: (stay, ending) => scope.run(() => this.ended(stay, ending)),
      measured: scope.guard((measurements) => this.measured(measurements)),
      awaitsPhase: (stay, phase) => scope.run(() => this.awaitsPhase(stay, phase)),
    });
  }

  state(): string {
    return stateName(this.actor.getSnapshot().value);
  }

  isReady(): boolean {
    return this.uplink.membership.isJoined && this.uplink.membership.hasLease;
  }

  refresh(): void {
    const { problems } = this.occupancy.view;
    this.occupancy.refresh();
    this.logHealth(problems);
    this.shedder.findMisplaced();
    this.announceChange();
  }

  private logHealth(before: readonly Problem[] | undefined): void {
    const { problems } = this.occupancy.view;
    const text = problems && formatProblems(problems);
    if (text === (before && formatProblems(before))) return;
    if (text) this.scope.log.warn(`this node takes no work, as it ${text}`);
    else this.scope.log.info("this node is healthy again");
  }

  leave(): void {
    this.occupancy.amend({ state: "silent" });
    this.uplink.update();
    this.uplink.reportToBrokers();
  }

  join(): void {
    for (const address of [this.config.name, groups.nodes(this.config.cell)]) {
      this.scope.bus.listen(address, (envelope) => this.receive(envelope));
    }
    this.uplink.membership.join();
    this.uplink.reportToBrokers();
  }

  warnCutOff(): void {
    this.scope.log.warn(`lost touch with the master of cell ${this.config.cell}`);
  }

  shed(): void {
    this.shedder.shed();
  }

  evacuate(): void {
    this.shedder.evacuate();
  }

  started(resident: Resident, found?: FoundStay): void {
    for (const feature of this.features) feature.started?.(resident, found);
  }

  private changed(): void {
    for (const feature of this.features) feature.changed?.();
  }

  private awaitsPhase(stay: StayId, phase: number): void {
    const resident = this.residents.get(stay);
    if (resident) for (const feature of this.features) feature.awaitsPhase?.(resident, phase);
  }

  private recovered(stays: readonly FoundStay[]): void {
    for (const found of stays) {
      const resident = this.residents.adopt(found);
      if (!found.ending) this.started(resident, found);
    }
    if (stays.length > 0) this.scope.log.info({ tasks: stays.length }, "adopted the tasks of an earlier agent");
    this.shedder.settle();
    this.shedder.findMisplaced();
    this.actor.send({ type: "recovered" });
    if (this.config.machine.isDrained()) this.actor.send({ type: "drain" });
    this.review();
  }

  private ended(stay: StayId, ending: Ending): void {
    const resident = this.residents.get(stay);
    if (!resident || resident.ending) return;
    this.residents.end(resident, ending);
    for (const feature of this.features) feature.ended?.(resident);
    this.mover.abort(resident, "it ended before it could move");
    this.uplink.report(resident);
    if (resident.departure) this.uplink.reportToBrokers();
    if (this.wasStrained) this.reviewSoon();
    this.changed();
    // It had ended before the driver was told to go on from it, so the stay that was to follow never began.
    const { departure } = resident;
    if (departure?.to.node === this.config.name && ending.cause !== "migrated") {
      const next = { ...stay, move: departure.move };
      this.driver.stop(next, "superseded");
      this.ended(next, { ...ending, ranMs: 0 });
    }
  }

  private measured(measurements: readonly Measurement[]): void {
    for (const { stay, use } of measurements) {
      const resident = this.residents.get(stay);
      if (!resident) continue;
      this.residents.adjust(resident, { use });
      for (const feature of this.features) feature.measured?.(resident, use);
    }
    this.changed();
    this.uplink.update();
    this.review();
  }

  private review(): void {
    const isStrained = this.shedder.isStrained();
    if (isStrained || this.wasStrained) this.actor.send({ type: isStrained ? "strained" : "relieved" });
    this.wasStrained = isStrained;
  }

  private setDrained(isDrained: boolean): void {
    this.config.machine.setDrained(isDrained);
    if (isDrained) this.reservations.revokeAll();
    this.occupancy.refresh();
    this.actor.send({ type: isDrained ? "drain" : "undrain" });
    this.announceChange();
  }

  private announceChange(): void {
    this.uplink.update();
    this.uplink.reportToBrokers();
    this.reviewSoon();
    this.changed();
  }

  private disconnected(): void {
    this.gate.sessionEnded();
    this.restrict({ isBarred: false });
    this.actor.send({ type: "disconnected" });
  }

  private receiveFromMaster(envelope: Envelope): void {
    const { message } = envelope;
    if (message.type === "TaskMigrationProcessRequest") {
      this.gate.commit(envelope, message);
      this.changed();
    } else if (message.type === "StopRequest") this.stop(message);
    else if (message.type === "StayQuery") this.account(message);
    else if (message.type === "NodeRestriction") this.restrict(message);
    else if (message.type === "ReportsRecorded") {
      for (const stay of message.ended) this.residents.forget(stay);
      for (const stay of message.departing) {
        const resident = this.residents.get(stay);
        if (resident) this.mover.handoverOf(resident)?.recorded();
      }
    } else {
      for (const feature of this.features) feature.receiveFromMaster?.(message);
    }
  }

  private restrict({ isBarred, hold }: Omit<MessageOf<"NodeRestriction">, "type">): void {
    this.gate.isBarred = isBarred;
    if (!hold && !this.occupancy.view.hold) return;
    this.occupancy.amend({ hold });
    this.changed();
  }

  private stop({ stay, reason }: MessageOf<"StopRequest">): void {
    const resident = this.residents.get(stay);
    if (!resident) return;
    const handover = this.mover.handoverOf(resident);
    // The masters heard from the target before this node did.
    if (reason === "superseded" && handover?.isOffered) handover.answered(true);
    else if (!(resident.isStopping && resident.departure)) this.residents.stop(resident, reason);
  }

  private account({ stay, queue }: MessageOf<"StayQuery">): void {
    const resident = this.residents.get(stay);
    if (resident) {
      this.uplink.report(resident);
    } else {
      this.gate.revoke(stay);
      this.uplink.reportAbsent(stay, queue);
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
        this.gate.offer(envelope, message.bid);
        break;
      case "TaskMigrationProcessRequest":
        // Only the master may start a task afresh, and it speaks in its session.
        if (message.use) this.gate.commit(envelope, message);
        break;
      case "ReservationRenewal":
      case "ReservationRelease":
        this.reservations.receive(message);
        break;
      case "TaskHandoverRequest":
        this.reservations.takeOver(envelope, message);
        break;
      case "MigrateCommand":
      case "DrainCommand":
      case "RebalanceCommand":
        this.commands.receive(envelope, message);
        break;
      default:
        this.mover.receive(envelope);
        for (const feature of this.features) feature.receive?.(envelope);
    }
  }
}

export function startNode(config: NodeConfig, ports: Ports): Agent {
  return supervise(config.name, ports, (scope) => new NodeAgent(scope, config));
}
