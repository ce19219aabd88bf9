import type { NodeView } from "../../protocol/node-view.ts";
import { type StayId, type StayReport, tenancyOf } from "../../protocol/stay.ts";
import { StayMap } from "../../protocol/stay-map.ts";
import { type Address, groups } from "../../protocol/wire/addresses.ts";
import type { Envelope, Message, MessageOf } from "../../protocol/wire/envelope.ts";
import { type Member, Membership } from "../common/membership.ts";
import { pagesOf } from "../common/pages.ts";
import type { Scope } from "../common/scope.ts";
import { BEATS_PER_BROKER_REPORT } from "../common/timeouts.ts";
import type { Driver } from "../driver.ts";
import type { NodeConfig } from "../roles.ts";
import { idOfStay, type LocalStay } from "./stays/local-stay.ts";
import type { Occupancy } from "./stays/occupancy.ts";
import type { StayTable } from "./stays/stay-table.ts";

export interface UplinkListener {
  disconnected(): void;
  receiveFromMaster(envelope: Envelope): void;
}

type StayRow = MessageOf<"NodeUpdate">["stays"][number];

/** Keeps the local master and the brokers informed. */
export class Uplink implements Member {
  readonly role = "node";
  readonly identity: string;
  readonly membership: Membership;
  /** Sends the node's figures, and the stays that have changed. */
  readonly updateSoon: () => void;
  private readonly changed = new StayMap(idOfStay);
  private toldMaster: NodeView | undefined;
  private toldBrokers: NodeView | undefined;
  private beatsSinceReport = 0;
  private readonly brokers: Address;
  private readonly driver: Driver;

  constructor(
    private readonly scope: Scope,
    private readonly config: NodeConfig,
    private readonly occupancy: Occupancy,
    private readonly stays: StayTable,
    private readonly listener: UplinkListener,
  ) {
    this.identity = config.machine.identity;
    this.driver = config.machine.driver;
    this.brokers = groups.anyBroker(config.cell);
    this.membership = new Membership(scope, config.cell, config, this);
    this.updateSoon = scope.batched(() => this.update());
  }

  report(stay: LocalStay): void {
    this.changed.set(stay);
    this.updateSoon();
  }

  /** Where the task is going, or that it stays after all. */
  reportMove(stay: LocalStay, to: StayReport["movingTo"]): void {
    stay.movingTo = to;
    if (stay.isActive) this.report(stay);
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
    const all = this.stays.all();
    const hasEnded = ({ state }: LocalStay): boolean => state.name === "ended";
    this.sendStays([...all.filter((stay) => !hasEnded(stay)), ...all.filter(hasEnded)], false);
  }

  lost(): void {
    this.listener.disconnected();
    this.scope.log.warn(`lost touch with the master of cell ${this.config.cell}`);
  }

  received(envelope: Envelope): void {
    this.listener.receiveFromMaster(envelope);
  }

  renewed(remainingMs: number): void {
    this.driver.extendLease(remainingMs);
  }

  beat(): void {
    this.update();
    const isDue = ++this.beatsSinceReport >= BEATS_PER_BROKER_REPORT;
    if (isDue) {
      this.stays.ageVariations();
      // That is not worth a message to the master, which gets it with the next news.
      this.toldMaster = this.occupancy.view;
    }
    if (isDue || this.toldBrokers !== this.occupancy.view) this.reportToBrokers();
  }

  update(): void {
    if (this.changed.size === 0 && this.toldMaster === this.occupancy.view) return;
    this.sendStays(this.changed.values(), true);
    this.changed.clear();
  }

  private sendStays(listed: readonly LocalStay[], isAlreadyComplete: boolean): void {
    const rows = listed.map((stay) => this.rowOf(stay));
    const pages = rows.length > 0 ? pagesOf(rows) : [rows];
    for (const stays of pages) {
      const complete = isAlreadyComplete || stays === pages.at(-1);
      this.send({ type: "NodeUpdate", node: this.occupancy.view, stays, complete });
    }
  }

  private rowOf(local: LocalStay): StayRow {
    const { assignment, state, departure, movingTo, profile, isUnready, adjustments, cpuLimitMillis } = local;
    const { stay, spec } = assignment;
    const { queue } = spec;
    const node = this.config.name;
    if (state.name === "ended") {
      return { report: { stay, node, queue, phase: "ended", ending: state.ending, departure }, tenancy: undefined };
    }
    return {
      report: {
        stay,
        node,
        queue,
        phase: "running",
        departure,
        movingTo,
        profile,
        isUnready: isUnready || undefined,
        yieldedToMillis: cpuLimitMillis,
      },
      tenancy: tenancyOf(assignment, adjustments.yieldedToMillis),
    };
  }
}
