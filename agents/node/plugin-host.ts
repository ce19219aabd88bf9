import type { NodeView } from "../../protocol/node-view.ts";
import type { Resources } from "../../protocol/resources.ts";
import type { Policy } from "../../protocol/spec/settings.ts";
import type { Envelope, Message } from "../../protocol/wire/envelope.ts";
import { PluginHost } from "../common/plugin-host.ts";
import type { Scope } from "../common/scope.ts";
import type { Timeouts } from "../common/timeouts.ts";
import type { Driver } from "../driver.ts";
import type { Adoption, NodeAction, NodeContext, NodePlugin, NodePlugins, StayAction } from "../plugins/api/node.ts";
import type { MoveCosts } from "./migration/move-costs.ts";
import type { MoveQueue } from "./migration/move-queue.ts";
import type { LocalStay } from "./stays/local-stay.ts";
import type { Occupancy } from "./stays/occupancy.ts";
import type { StayTable } from "./stays/stay-table.ts";
import type { Uplink } from "./uplink.ts";

interface PluginHostNeeds {
  readonly scope: Scope;
  readonly policy: Policy;
  readonly driver: Driver;
  readonly occupancy: Occupancy;
  readonly stays: StayTable;
  readonly costs: MoveCosts;
  readonly moves: MoveQueue;
  readonly uplink: Uplink;
  reviewSoon(): void;
}

/** Shows the node to its plugins, calls their hooks, and is the one place that applies their actions. */
export class NodePluginHost extends PluginHost<NodeAction> implements NodeContext {
  private readonly plugins: readonly NodePlugin[];

  constructor(
    private readonly node: PluginHostNeeds,
    pluginsOf: NodePlugins,
  ) {
    super(node.scope);
    this.plugins = pluginsOf(this);
  }

  get policy(): Policy {
    return this.node.policy;
  }

  get view(): NodeView {
    return this.node.occupancy.view;
  }

  get stays(): StayTable {
    return this.node.stays;
  }

  get moves(): MoveQueue {
    return this.node.moves;
  }

  get timeouts(): Timeouts {
    return this.node.uplink.membership.timeouts;
  }

  admitted(stay: LocalStay, adoption: Adoption | undefined): void {
    for (const plugin of this.plugins) this.run(plugin.onAdmitted?.(stay, adoption));
  }

  measured(stay: LocalStay, use: Resources): void {
    for (const plugin of this.plugins) this.run(plugin.onMeasured?.(stay, use));
  }

  awaitsPhase(stay: LocalStay, phase: number): void {
    for (const plugin of this.plugins) this.run(plugin.onAwaitsPhase?.(stay, phase));
  }

  ended(stay: LocalStay): void {
    for (const plugin of this.plugins) this.run(plugin.onEnded?.(stay));
  }

  changed(): void {
    for (const plugin of this.plugins) this.run(plugin.onChanged?.());
  }

  receive(envelope: Envelope): void {
    for (const plugin of this.plugins) this.run(plugin.onMessage?.(envelope));
  }

  receiveFromMaster(message: Message): void {
    for (const plugin of this.plugins) this.run(plugin.onMasterMessage?.(message));
  }

  protected apply(action: NodeAction): void {
    const { scope, occupancy, uplink, stays } = this.node;
    switch (action.type) {
      case "post":
        scope.post(action.to, action.message);
        break;
      case "publish":
        occupancy.amend(action.figures);
        break;
      case "updateMaster":
        uplink.update();
        break;
      case "updateMasterSoon":
        uplink.updateSoon();
        break;
      case "reviewLoad":
        this.node.reviewSoon();
        break;
      default: {
        const stay = stays.get(action.stay);
        if (stay) this.applyTo(stay, action);
      }
    }
  }

  private applyTo(stay: LocalStay, action: StayAction): void {
    const { scope, driver, stays, moves, uplink } = this.node;
    switch (action.type) {
      case "stop":
        stays.stop(stay, action.reason, action.detail);
        break;
      case "adjust":
        stays.adjust(stay, action.change);
        break;
      case "preempt":
        stays.preempt(stay, action.yieldedToMillis);
        break;
      case "resize":
        stays.resize(stay, action.resources);
        break;
      case "report":
        uplink.report(stay);
        break;
      case "checkHealth":
        driver.checkHealth(
          stay.id,
          scope.guard((problem) => this.run(action.done(problem))),
        );
        break;
      case "setReady":
        if (stay.isUnready !== action.isReady) break;
        stay.isUnready = !action.isReady;
        this.node.costs.noteReadiness(stay);
        uplink.report(stay);
        break;
      case "beginPhase":
        driver.beginPhase(stay.id, action.phase);
        break;
      case "move":
        moves.move(stay, action.options, (result) => this.run(action.done(result)));
        break;
      case "awaitMove":
        moves.watch(stay, (result) => this.run(action.done(result)));
        break;
      case "abortMoves":
        moves.abort(stay, action.problem);
        break;
      default:
        action satisfies never;
    }
  }
}
