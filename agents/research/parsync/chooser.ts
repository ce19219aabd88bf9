import { averagedDelayMs, chooseNode, preferenceOf, roundsBehind } from "../../../policy/research/parsync.ts";
import { placementScore } from "../../../policy/score.ts";
import type { Sync } from "../../../protocol/spec/strategy-settings.ts";
import type { Message } from "../../../protocol/wire/envelope.ts";
import type { Scope } from "../../common/scope.ts";
import type { CellLink } from "../../global-master/cells/cell-link.ts";
import type { CellView, ViewedNode } from "../../global-master/cells/cell-view.ts";
import type { Wish } from "../../global-master/cells/cluster-view.ts";
import type { GlobalParts } from "../../global-master/parts.ts";
import type { OwnedQueue } from "../../global-master/queue/owned-queue.ts";
import type { QueuedJob } from "../../global-master/queue/queued-job.ts";
import type { Placer } from "../../plugins/api/global-master.ts";

/** Leaves every job in the backlog, and matches it by how fresh or how good each partition of the views is. */
export class Chooser implements Placer {
  private readonly freshest = new WeakMap<CellView, { readonly index: number; readonly count: number }>();
  private readonly waitingSinceMs = new WeakMap<QueuedJob, number>();
  private averageDelayMs = 0;
  private turn = 0;

  constructor(
    private readonly scope: Scope,
    private readonly master: GlobalParts,
    private readonly sync: Sync,
  ) {}

  review(_: OwnedQueue, job: QueuedJob): boolean {
    const isRunningInFull = job.startableCount === 0 && job.counts.pending === 0;
    if (isRunningInFull) this.waitingSinceMs.delete(job);
    else if (job.startableCount > 0 && !this.waitingSinceMs.has(job))
      this.waitingSinceMs.set(job, this.scope.clock.nowMs());
    return false;
  }

  receiveFromCell({ view }: CellLink, message: Message): void {
    if (view && message.type === "PartitionRefresh") this.freshest.set(view, message);
  }

  match(job: QueuedJob, wish: Wish): ViewedNode | undefined {
    const { scope, master } = this;
    const scoreOf = ({ view }: ViewedNode): number =>
      placementScore(master.settings.policy, view, wish.needs.resources);
    const preference = preferenceOf(this.sync, this.averageDelayMs);
    const node = chooseNode(preference, this.partitions(wish), scoreOf, () => scope.random.next());
    const nowMs = scope.clock.nowMs();
    if (node)
      this.averageDelayMs = averagedDelayMs(this.averageDelayMs, nowMs - (this.waitingSinceMs.get(job) ?? nowMs));
    return node;
  }

  /** The nodes with room in each partition, freshest first. Cells take turns at coming first. */
  private *partitions({ needs, isShort, avoid }: Wish): Iterable<ViewedNode[]> {
    const cells = this.master.cluster.cells.filter((cell) => isShort || cell.admitsLong(needs.resources.cpuMillis));
    cells.push(...cells.splice(0, this.turn++ % Math.max(1, cells.length)));
    const all = cells.flatMap((cell) => {
      const { index: freshest, count } = this.freshest.get(cell) ?? cell.partition;
      return Array.from({ length: count }, (_, index) => ({
        cell,
        index,
        count,
        age: roundsBehind(index, freshest, count),
      }));
    });
    for (const { cell, index, count } of all.sort((left, right) => left.age - right.age)) {
      const roomy: ViewedNode[] = [];
      for (let slot = index; slot < cell.nodes.length; slot += count) {
        const node = cell.nodes[slot];
        if (node?.hasRoomFor(needs) && !avoid.includes(node.view.name)) roomy.push(node);
      }
      yield roomy;
    }
  }
}
