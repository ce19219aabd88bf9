import type { NodeView } from "../../protocol/node-view.ts";
import { type Place, type StayId, tenancyOf } from "../../protocol/stay.ts";
import { StayMap } from "../../protocol/stay-map.ts";
import { type Address, groups } from "../../protocol/wire/addresses.ts";
import type { Envelope, Message, MessageOf } from "../../protocol/wire/envelope.ts";
import { type Member, Membership } from "../common/membership.ts";
import { pagesOf } from "../common/pages.ts";
import type { Scope } from "../common/scope.ts";
import { BEATS_PER_BROKER_REPORT } from "../common/timeouts.ts";
import type { Driver } from "../driver.ts";
import type { NodeConfig } from "../roles.ts";
import type { Occupancy } from "./stays/occupancy.ts";
import { cpuLimitOf, type Resident, type Residents, stayOfResident } from "./stays/residents.ts";

export interface UplinkListener {
  connected(): void;
  disconnected(): void;
  received(envelope: Envelope): void;
}

type StayRow = MessageOf<"NodeUpdate">["stays"][number];

/** Keeps the local master and the brokers informed. */
export class Uplink implements Member {
  readonly role = "node";
  readonly identity: string;
  readonly membership: Membership;
  /** Sends the node's figures, and the stays that have changed. */
  readonly updateSoon: () => void;
  private readonly changed = new StayMap(stayOfResident);
  private movingTo: WeakMap<Resident, Place | undefined> | undefined;
  private toldMaster: NodeView | undefined;
  private toldBrokers: NodeView | undefined;
  private beatsSinceReport = 0;
  private readonly brokers: Address;
  private readonly driver: Driver;

  constructor(
    private readonly scope: Scope,
    private readonly config: NodeConfig,
    private readonly occupancy: Occupancy,
    private readonly residents: Residents,
    private readonly listener: UplinkListener,
  ) {
    this.identity = config.machine.identity;
    this.driver = config.machine.driver;
    this.brokers = groups.anyBroker(config.cell);
    this.membership = new Membership(scope, config.cell, config, this);
    this.updateSoon = scope.batched(() => this.update());
  }

  report(resident: Resident): void {
    this.changed.set(resident);
    this.updateSoon();
  }

  /** Where the task is going, or that it stays after all. */
  reportMove(resident: Resident, to: Place | undefined): void {
    this.movingTo ??= new WeakMap();
    this.movingTo.set(resident, to);
    if (resident.footprint && !resident.isStopping) this.report(resident);
  }

  reportAbsent(stay: StayId, queue: string): void {
    this.update();
    const report = { stay, queue, node: this.config.name, phase: "absent" } as const;
    this.send({ type: "NodeUpdate", node: this.occupancy.view, stays: [{ report }], complete: true });
  }

  /** For a message that carries the node's figures. */
  send(message: Message & { node: NodeView }, id?: string): void {
    this.toldMaster = message.node;
    this.membership.send(message, id);
  }

  reportToBrokers(): void {
    this.toldBrokers = this.occupancy.view;
    this.beatsSinceReport = 0;
    this.scope.post(this.brokers, { type: "NodeReport", node: this.toldBrokers });
  }

  joined(): void {
    this.changed.clear();
    // Running stays go first, so that a task which moved on here is never taken for lost.
    const all = this.residents.all();
    this.sendStays([...all.filter(({ ending }) => !ending), ...all.filter(({ ending }) => ending)], false);
    this.listener.connected();
  }

  lost(): void {
    this.listener.disconnected();
  }

  received(envelope: Envelope): void {
    this.listener.received(envelope);
  }

  renewed(remainingMs: number): void {
    this.driver.extendLease(remainingMs);
  }

  beat(): void {
    this.update();
    const isDue = ++this.beatsSinceReport >= BEATS_PER_BROKER_REPORT;
    if (isDue || this.toldBrokers !== this.occupancy.view) this.reportToBrokers();
  }

  update(): void {
    if (this.changed.size === 0 && this.toldMaster === this.occupancy.view) return;
    this.sendStays(this.changed.values(), true);
    this.changed.clear();
  }

  private sendStays(residents: readonly Resident[], isAlreadyComplete: boolean): void {
    const rows = residents.map((resident) => this.rowOf(resident));
    const pages = rows.length > 0 ? pagesOf(rows) : [rows];
    for (const stays of pages) {
      const complete = isAlreadyComplete || stays === pages.at(-1);
      this.send({ type: "NodeUpdate", node: this.occupancy.view, stays, complete });
    }
  }

  private rowOf(resident: Resident): StayRow {
    const { assignment, ending, departure, isUnready, terms } = resident;
    const { stay, spec } = assignment;
    const { queue } = spec;
    const node = this.config.name;
    if (ending) return { report: { stay, node, queue, phase: "ended", ending, departure }, tenancy: undefined };
    const yieldedToMillis = cpuLimitOf(terms);
    const movingTo = this.movingTo?.get(resident);
    return {
      report: {
        stay,
        node,
        queue,
        phase: "running",
        departure,
        movingTo,
        isUnready: isUnready || undefined,
        yieldedToMillis,
      },
      tenancy: tenancyOf(assignment, terms.yieldedToMillis),
    };
  }
}
