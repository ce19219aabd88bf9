import type { MessageOf } from "../../protocol/wire/envelope.ts";
import type { CellLink } from "../global-master/cells/cell-link.ts";
import type { ViewedNode } from "../global-master/cells/cell-view.ts";
import type { ClusterView } from "../global-master/cells/cluster-view.ts";

/** The nodes of all cells, for drawing at random and for finding by name. */
export class NodeList {
  private readonly byName = new Map<string, ViewedNode>();
  private shuffled: ViewedNode[] | undefined;

  constructor(private readonly cluster: ClusterView) {}

  /** In no order; callers may shuffle it. It may hold nodes of a cell that has since been lost. */
  get all(): ViewedNode[] {
    this.shuffled ??= this.cluster.nodesWhere(() => true);
    return this.shuffled;
  }

  /** Whether the session that showed it still lasts. */
  isCurrent({ cell }: ViewedNode): boolean {
    return this.cluster.links.get(cell.name)?.view === cell;
  }

  get(name: string): ViewedNode | undefined {
    const node = this.byName.get(name);
    return node && this.isCurrent(node) && node.view.name === name ? node : undefined;
  }

  updated({ view }: CellLink, { nodes }: MessageOf<"CellUpdate">): void {
    for (const {
      slot,
      node: { name },
    } of nodes) {
      const node = view?.nodes[slot];
      if (!node || this.byName.get(name) === node) continue;
      this.byName.set(name, node);
      this.shuffled = undefined;
    }
  }
}
