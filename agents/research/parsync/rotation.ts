import { partitionDue } from "../../../policy/research/parsync.ts";
import type { Sync } from "../../../protocol/spec/strategy-settings.ts";
import type { Feed } from "../../local-master/feed.ts";
import type { CellParts } from "../../local-master/parts.ts";
import type { CellNode, NodeChange } from "../../local-master/roster.ts";
import type { CellExtension } from "../../plugins/api/local-master.ts";

/** Tells each global master of changes in room a partition at a time, or all at once, on a fixed period. */
export class Rotation implements CellExtension {
  private readonly untold = new Map<Feed, Set<CellNode>>();
  private isScheduled = false;

  constructor(
    private readonly cell: CellParts,
    private readonly sync: Sync,
  ) {}

  defers(node: CellNode, change: NodeChange): boolean {
    // Nodes that join, leave or are held are rare, and too important to wait.
    if (change === "reshaped") return false;
    for (const feed of this.cell.federation.feeds)
      this.untold.set(feed, (this.untold.get(feed) ?? new Set()).add(node));
    this.schedule();
    return true;
  }

  dismissed(feed: Feed): void {
    this.untold.delete(feed);
  }

  /** Rounds go by the clock, so that they need no timer while nothing changes. */
  private schedule(): void {
    if (this.isScheduled || this.untold.size === 0) return;
    const { scope, federation } = this.cell;
    const count = this.sync.refresh === "full" ? 1 : Math.max(1, federation.feeds.length);
    const roundMs = this.sync.everyMs / count;
    const nowMs = scope.clock.nowMs();
    const round = Math.floor(nowMs / roundMs + 1e-3) + 1;
    this.isScheduled = true;
    scope.clock.after(round * roundMs - nowMs, () => {
      this.isScheduled = false;
      for (const [master, feed] of federation.feeds.entries())
        this.refresh(feed, partitionDue(master, round, count), count);
      this.schedule();
    });
  }

  private refresh(feed: Feed, index: number, count: number): void {
    const untold = this.untold.get(feed);
    if (!untold) return;
    for (const node of untold) {
      if (node.slot % count !== index) continue;
      untold.delete(node);
      feed.changed.add(node);
    }
    if (untold.size === 0) this.untold.delete(feed);
    if (feed.changed.size > 0) feed.send();
    feed.session.channel.send({ type: "PartitionRefresh", index, count });
  }
}
