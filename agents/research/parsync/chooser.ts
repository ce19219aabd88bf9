import { averagedDelayMs, chooseNode, preferenceOf, roundsBehind } from "../../../policy/research/parsync.ts";
import { placementScore } from "../../../policy/score.ts";
import type { Sync } from "../../../protocol/spec/strategy-settings.ts";
import type { Message } from "../../../protocol/wire/envelope.ts";
import type {
  CellView,
  ClusterNodeView,
  JobView,
  MasterContext,
  MasterPlugin,
  MatchRequest,
} from "../../plugins/api/global-master.ts";

/** Leaves every job in the backlog, and matches it by how fresh or how good each partition of the views is. */
export class Chooser implements MasterPlugin {
  private readonly freshest = new WeakMap<CellView, { readonly index: number; readonly count: number }>();
  private readonly waitingSinceMs = new WeakMap<JobView, number>();
  private averageDelayMs = 0;
  private turn = 0;

  constructor(
    private readonly context: MasterContext,
    private readonly sync: Sync,
  ) {}

  onRequeue(job: JobView): undefined {
    if (job.placement.skipsStrategy) return;
    const isRunningInFull = job.startableCount === 0 && job.counts.pending === 0;
    if (isRunningInFull) this.waitingSinceMs.delete(job);
    else if (job.startableCount > 0 && !this.waitingSinceMs.has(job))
      this.waitingSinceMs.set(job, this.context.nowMs());
  }

  onCellMessage(cell: CellView, message: Message): undefined {
    if (message.type === "PartitionRefresh") this.freshest.set(cell, message);
  }

  match(job: JobView, request: MatchRequest): ClusterNodeView | undefined {
    const { policy } = this.context;
    const scoreOf = ({ view }: ClusterNodeView): number => placementScore(policy, view, request.needs.resources);
    const preference = preferenceOf(this.sync, this.averageDelayMs);
    const node = chooseNode(preference, this.partitions(request), scoreOf, () => this.context.random());
    const nowMs = this.context.nowMs();
    if (node)
      this.averageDelayMs = averagedDelayMs(this.averageDelayMs, nowMs - (this.waitingSinceMs.get(job) ?? nowMs));
    return node;
  }

  /** The nodes with room in each partition, freshest first. Cells take turns at coming first. */
  private *partitions({ needs, isShort, avoid }: MatchRequest): Iterable<ClusterNodeView[]> {
    const cells = this.context.cluster.cells.filter((cell) => isShort || cell.admitsLong(needs.resources.cpuMillis));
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
      const roomy: ClusterNodeView[] = [];
      for (let slot = index; slot < cell.nodes.length; slot += count) {
        const node = cell.nodes[slot];
        if (node?.hasRoomFor(needs) && !avoid.includes(node.view.name)) roomy.push(node);
      }
      yield roomy;
    }
  }
}
