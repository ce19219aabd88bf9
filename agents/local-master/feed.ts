import type { NodeView } from "../../protocol/node-view.ts";
import type { StayReport } from "../../protocol/stay.ts";
import type { MessageOf } from "../../protocol/wire/envelope.ts";
import type { Demand } from "../../protocol/wire/messages/cell.ts";
import { bytesOfNode, pagesOf, ROW_BYTES } from "../common/pages.ts";
import type { Scope } from "../common/scope.ts";
import { SlotSet } from "../common/slot-set.ts";
import type { GlobalMasterView } from "../plugins/api/local-master.ts";
import type { CellNode } from "./roster.ts";
import type { Session } from "./sessions.ts";

type CellUpdate = MessageOf<"CellUpdate">;

export interface FeedSource {
  /** The node as this global master should see it. */
  viewFor(feed: Feed, node: CellNode): NodeView;
  figuresFor(
    feed: Feed,
  ): Pick<CellUpdate, "partition" | "longRoomMillis" | "slackMillis" | "queueUse" | "lowestPriority">;
}

/** Most lists get one item, for which `push` would make room for 17. */
function appended<T>(list: T[], item: T): T[] {
  if (list.length === 0) return [item];
  list.push(item);
  return list;
}

/** What one global master has yet to be told. Cost follows change, not the size of the cell. */
export class Feed implements GlobalMasterView {
  readonly sendSoon: () => void;
  readonly changed = new SlotSet<CellNode>();
  demand: Demand | undefined;
  launchesSeen = 0;
  /** Offers of freed room that it has let pass since its last launch. */
  ignoredOffers = 0;
  private launchesTold = 0;
  private reports: StayReport[] = [];
  private refusals: CellUpdate["refusals"] = [];
  private allocations: CellUpdate["allocations"] = [];

  constructor(
    scope: Scope,
    readonly session: Session,
    private readonly source: FeedSource,
  ) {
    this.sendSoon = scope.batched(() => this.send());
  }

  get name(): string {
    return this.session.name;
  }

  report(report: StayReport, allocation?: CellUpdate["allocations"][number]): void {
    this.reports = appended(this.reports, report);
    if (allocation) this.allocations = appended(this.allocations, allocation);
    this.sendSoon();
  }

  refuse(refusal: CellUpdate["refusals"][number]): void {
    this.refusals.push(refusal);
    this.sendSoon();
  }

  send(): void {
    const nodes = this.changed.takeAll().map((node) => ({ slot: node.slot, node: this.source.viewFor(this, node) }));
    const nodePages = nodes.length === 1 ? [nodes] : pagesOf(nodes, ({ node }) => bytesOfNode(node));
    const reports = pagesOf(this.reports);
    const refusals = pagesOf(this.refusals);
    const allocations = pagesOf(this.allocations, ({ choice }) => (choice ? 2 : 1) * ROW_BYTES);
    // News of stays starts with the last page of nodes, so that whatever it sets off works on fresh figures.
    const lead = Math.max(0, nodePages.length - 1);
    const count = lead + Math.max(1, reports.length, refusals.length, allocations.length);
    const figures = this.source.figuresFor(this);
    for (let page = 0; page < count; page++) {
      this.session.channel.send({
        type: "CellUpdate",
        nodes: nodePages[page] ?? [],
        partition: figures.partition,
        longRoomMillis: figures.longRoomMillis,
        slackMillis: figures.slackMillis,
        queueUse: figures.queueUse,
        lowestPriority: figures.lowestPriority,
        launchesSeen: page < lead ? this.launchesTold : this.launchesSeen,
        reports: reports[page - lead] ?? [],
        refusals: refusals[page - lead] ?? [],
        allocations: allocations[page - lead] ?? [],
      });
    }
    this.launchesTold = this.launchesSeen;
    this.reports = [];
    this.refusals = [];
    this.allocations = [];
  }
}
