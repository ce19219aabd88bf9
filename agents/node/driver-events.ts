import type { Ending, StayId } from "../../protocol/stay.ts";
import type { Scope } from "../common/scope.ts";
import type { DriverListener, FoundStay, Measurement } from "../driver.ts";
import type { NodeController } from "./controller.ts";
import type { MoveCosts } from "./migration/move-costs.ts";
import type { MoveQueue } from "./migration/move-queue.ts";
import type { NodePluginHost } from "./plugin-host.ts";
import type { StayTable } from "./stays/stay-table.ts";
import type { Uplink } from "./uplink.ts";

interface DriverEventNeeds {
  readonly scope: Scope;
  readonly stays: StayTable;
  readonly costs: MoveCosts;
  readonly moves: MoveQueue;
  readonly uplink: Uplink;
  readonly plugins: NodePluginHost;
  readonly controller: NodeController;
}

/** What the node does when its driver has news. Once the agent's scope has closed, it does nothing. */
export class DriverEvents implements DriverListener {
  constructor(private readonly node: DriverEventNeeds) {}

  recovered(found: readonly FoundStay[]): void {
    const { scope, stays, controller } = this.node;
    scope.run(() => {
      for (const each of found) stays.adopt(each);
      if (found.length > 0) scope.log.info({ tasks: found.length }, "adopted the tasks of an earlier agent");
      controller.recovered();
    });
  }

  started(id: StayId): void {
    const { scope, stays, costs, moves } = this.node;
    scope.run(() => {
      const stay = stays.get(id);
      if (!stay) return;
      stays.started(stay);
      costs.noteReadiness(stay);
      moves.started(stay);
    });
  }

  measured(measurements: readonly Measurement[]): void {
    const { scope, stays, uplink, plugins, controller } = this.node;
    scope.run(() => {
      for (const { stay: id, use } of measurements) {
        const stay = stays.get(id);
        if (!stay) continue;
        stays.measured(stay, use);
        plugins.measured(stay, use);
      }
      plugins.changed();
      uplink.update();
      controller.review();
    });
  }

  awaitsPhase(id: StayId, phase: number): void {
    const { scope, stays, plugins } = this.node;
    const stay = stays.get(id);
    if (stay) scope.run(() => plugins.awaitsPhase(stay, phase));
  }

  ended(id: StayId, ending: Ending): void {
    const { scope, stays, moves, uplink, plugins, controller } = this.node;
    scope.run(() => {
      const stay = stays.get(id);
      if (!stay || stay.state.name === "ended") return;
      stays.end(stay, ending);
      plugins.ended(stay);
      moves.abort(stay, "it ended before it could move");
      uplink.report(stay);
      if (stay.departure) uplink.reportToBrokers();
      if (controller.loadState === "shedding") controller.reviewSoon();
      plugins.changed();
    });
  }
}
