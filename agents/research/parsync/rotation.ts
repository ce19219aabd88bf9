import { partitionDue } from "../../../policy/research/parsync.ts";
import type { Sync } from "../../../protocol/spec/strategy-settings.ts";
import type {
  CellAction,
  CellContext,
  CellNodeView,
  CellPlugin,
  GlobalMasterView,
  NodeChange,
} from "../../plugins/api/local-master.ts";

/** Tells each global master of changes in room a partition at a time, or all at once, on a fixed period. */
export class Rotation implements CellPlugin {
  private readonly untold = new Map<GlobalMasterView, Set<CellNodeView>>();
  private isScheduled = false;

  constructor(
    private readonly cell: CellContext,
    private readonly sync: Sync,
  ) {}

  /** Nodes that join, leave or are held are rare, and too important to wait. */
  defersChange(change: NodeChange): boolean {
    return change !== "reshaped";
  }

  onNodeChanged(node: CellNodeView, change: NodeChange): undefined {
    if (!this.defersChange(change)) return;
    for (const master of this.cell.globalMasters)
      this.untold.set(master, (this.untold.get(master) ?? new Set()).add(node));
    this.schedule();
  }

  onMasterLeft(master: GlobalMasterView): undefined {
    this.untold.delete(master);
  }

  /** Rounds go by the clock, so that they need no timer while nothing changes. */
  private schedule(): void {
    if (this.isScheduled || this.untold.size === 0) return;
    const { cell } = this;
    const count = this.sync.refresh === "full" ? 1 : Math.max(1, cell.globalMasters.length);
    const roundMs = this.sync.everyMs / count;
    const nowMs = cell.nowMs();
    const round = Math.floor(nowMs / roundMs + 1e-3) + 1;
    this.isScheduled = true;
    cell.after(round * roundMs - nowMs, () => this.refresh(round, count));
  }

  private *refresh(round: number, count: number): Iterable<CellAction> {
    this.isScheduled = false;
    for (const [position, master] of this.cell.globalMasters.entries()) {
      const untold = this.untold.get(master);
      if (!untold) continue;
      const index = partitionDue(position, round, count);
      const nodes = [...untold].filter(({ slot }) => slot % count === index);
      for (const node of nodes) untold.delete(node);
      if (untold.size === 0) this.untold.delete(master);
      yield { type: "updateMaster", master, nodes, when: "now" };
      yield { type: "sendToMaster", master, message: { type: "PartitionRefresh", index, count } };
    }
    this.schedule();
  }
}
