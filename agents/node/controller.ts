import type { Actor } from "xstate";
import { formatProblems, type Problem } from "../../protocol/health.ts";
import type { NodeView } from "../../protocol/node-view.ts";
import type { MessageOf } from "../../protocol/wire/envelope.ts";
import type { Scope } from "../common/scope.ts";
import { actorIn } from "../common/statechart.ts";
import type { Machine } from "../roles.ts";
import { type NodeEffects, type NodeEvent, nodeMachine } from "./machine.ts";
import type { Shedder } from "./migration/shedder.ts";
import type { Occupancy } from "./stays/occupancy.ts";
import type { Reservations } from "./stays/reservations.ts";
import type { Uplink } from "./uplink.ts";

interface ControllerNeeds {
  readonly scope: Scope;
  readonly occupancy: Occupancy;
  readonly uplink: Uplink;
  readonly shedder: Shedder;
  readonly reservations: Reservations;
  readonly plugins: { changed(): void };
  /** Starts to take messages. */
  listen(): void;
}

/** Runs the `nodeMachine`: turns what happens to the node into its events, and carries out its effects. */
export class NodeController implements NodeEffects {
  /** Has the node check whether it should shed work. */
  readonly reviewSoon: () => void;
  private readonly actor: Actor<typeof nodeMachine>;

  constructor(
    private readonly node: ControllerNeeds,
    private readonly machine: Machine,
  ) {
    this.reviewSoon = node.scope.batched(() => this.review());
    this.inspect();
    this.actor = actorIn(node.scope, nodeMachine, this).start();
  }

  get loadState(): "recovering" | "stable" | "shedding" | "draining" {
    return this.actor.getSnapshot().value.load;
  }

  get isBlocklisted(): boolean {
    return this.actor.getSnapshot().value.blocklist === "listed";
  }

  recovered(): void {
    this.node.shedder.settle();
    this.node.shedder.findMisplaced();
    this.send("recovered");
    this.review();
  }

  review(): void {
    if (this.node.shedder.isStrained()) this.send("strained");
    else if (this.loadState === "shedding") this.send("relieved");
  }

  /** The machine's description has changed. */
  refresh(): void {
    this.inspect();
    this.send("inspected");
    this.node.shedder.findMisplaced();
    this.announceChange();
  }

  setDrained(isDrained: boolean): void {
    this.machine.setDrained(isDrained);
    this.inspect();
    this.send(isDrained ? "drain" : "undrain");
    this.announceChange();
  }

  restrict({ isBarred, hold }: Omit<MessageOf<"NodeRestriction">, "type">): void {
    const { occupancy, plugins } = this.node;
    if (isBarred !== this.isBlocklisted) this.send(isBarred ? "blocklisted" : "cleared");
    if (!hold && !occupancy.view.hold) return;
    occupancy.amend({ hold });
    plugins.changed();
  }

  leave(): void {
    this.send("leave");
    this.node.uplink.update();
    this.node.uplink.reportToBrokers();
  }

  get isDrained(): boolean {
    return this.machine.isDrained();
  }

  get isSick(): boolean {
    return this.node.occupancy.view.problems !== undefined;
  }

  advertise(state: NodeView["state"]): void {
    if (state !== this.node.occupancy.view.state) this.node.occupancy.amend({ state });
  }

  revokeReservations(): void {
    this.node.reservations.revokeAll();
  }

  join(): void {
    this.node.listen();
    this.node.uplink.membership.join();
    this.node.uplink.reportToBrokers();
  }

  shed(): void {
    this.node.shedder.shed();
  }

  evacuate(): void {
    this.node.shedder.evacuate();
  }

  private send(type: NodeEvent): void {
    this.actor.send({ type });
  }

  private inspect(): void {
    const { occupancy, scope } = this.node;
    const textOf = (problems: readonly Problem[] | undefined): string | undefined =>
      problems && formatProblems(problems);
    const before = textOf(occupancy.view.problems);
    occupancy.refresh();
    const text = textOf(occupancy.view.problems);
    if (text === before) return;
    if (text) scope.log.warn(`this node takes no work, as it ${text}`);
    else scope.log.info("this node is healthy again");
  }

  private announceChange(): void {
    this.node.uplink.update();
    this.node.uplink.reportToBrokers();
    this.reviewSoon();
    this.node.plugins.changed();
  }
}
