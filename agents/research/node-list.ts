import type { MessageOf } from "../../protocol/wire/envelope.ts";
import type { CellView, ClusterNodeView, ClusterView } from "../plugins/api/global-master.ts";

/** The nodes of all cells, for drawing at random and for finding by name. */
export class NodeList {
  private readonly byName = new Map<string, ClusterNodeView>();
  private shuffled: ClusterNodeView[] | undefined;

  constructor(private readonly cluster: ClusterView) {}

  /** In no order; callers may shuffle it. It may hold nodes of a cell that has since been lost. */
  get all(): ClusterNodeView[] {
    this.shuffled ??= this.cluster.nodesWhere(() => true);
    return this.shuffled;
  }

  get(name: string): ClusterNodeView | undefined {
    const node = this.byName.get(name);
    return node?.cell.isConnected && node.view.name === name ? node : undefined;
  }

  updated(cell: CellView, { nodes }: MessageOf<"CellUpdate">): void {
    for (const {
      slot,
      node: { name },
    } of nodes) {
      const node = cell.nodes[slot];
      if (!node || this.byName.get(name) === node) continue;
      this.byName.set(name, node);
      this.shuffled = undefined;
    }
  }
}
