import { placementScore } from "../../../policy/score.ts";
import type { NodeView } from "../../../protocol/node-view.ts";
import { add, NO_RESOURCES, type Resources } from "../../../protocol/resources.ts";
import type { Needs } from "../../../protocol/spec/job.ts";
import type { Policy } from "../../../protocol/spec/settings.ts";
import type { ClusterView, MatchRequest, NodeScorer } from "../../plugins/api/global-master.ts";
import type { CachedNode, CellCache } from "./cell-cache.ts";
import type { CellLink } from "./cell-link.ts";

/** A match takes the best of this many nodes with room. */
const COMPARED = { spread: 8, tight: 256, similarity: 256, gain: 256 };
const COMPARED_BY_RANK = 2_000;
const GOLDEN_RATIO = (1 + Math.sqrt(5)) / 2;

/** All cells, as one global master sees them. */
export class ClusterCache implements ClusterView {
  readonly links = new Map<string, CellLink>();
  /** Nodes that may have gained room since the waiting jobs were last tried. */
  readonly roomy = new Set<CachedNode>();
  private turn = 0;
  private samples = 0;

  constructor(private readonly policy: Policy) {}

  get cells(): CellCache[] {
    const cells: CellCache[] = [];
    for (const { view } of this.links.values()) if (view) cells.push(view);
    return cells;
  }

  get capacity(): Resources {
    return this.cells.reduce((sum, { capacity }) => add(sum, capacity), NO_RESOURCES);
  }

  get nodeCount(): number {
    return this.cells.reduce((sum, { nodes }) => sum + nodes.length, 0);
  }

  /** Every node that passes the test. */
  nodesWhere(test: (view: NodeView) => boolean): CachedNode[] {
    const found: CachedNode[] = [];
    for (const { nodes } of this.cells) for (const node of nodes) if (node && test(node.view)) found.push(node);
    return found;
  }

  nodeOf({ cell, node }: { cell: string; node?: string }): CachedNode | undefined {
    return node === undefined ? undefined : this.links.get(cell)?.view?.byName.get(node);
  }

  hasNode(test: (view: NodeView) => boolean): boolean {
    return this.cells.some(({ nodes }) => nodes.some(({ view }) => test(view)));
  }

  hasRoomFor(needs: Needs): boolean {
    return this.cells.some((cell) => cell.hasRoomFor(needs));
  }

  /** Visits the nodes, each time from another place, until `visit` returns true. */
  sample(visit: (node: CachedNode) => boolean): void {
    const { cells } = this;
    const turn = this.samples++;
    for (const { nodes } of [...cells.slice(turn % cells.length), ...cells.slice(0, turn % cells.length)]) {
      const first = Math.floor(((turn * GOLDEN_RATIO) % 1) * nodes.length);
      for (let step = 0; step < nodes.length; step++) {
        const node = nodes[(first + step) % nodes.length];
        if (node && visit(node)) return;
      }
    }
  }

  forgetNewRoom(): void {
    // Clearing a set allocates, even if it is empty.
    if (this.roomy.size > 0) this.roomy.clear();
  }

  hasNewRoomFor(needs: Needs, isShort: boolean): boolean {
    const { cpuMillis } = needs.resources;
    for (const node of this.roomy)
      if ((isShort || node.cell.admitsLong(cpuMillis)) && node.hasRoomFor(needs)) return true;
    return false;
  }

  /**
   * A node with room: in the master's own partitions if it can, with the cells taken in turn. A higher rank, which is the
   * sum of the plugins' scores, wins in any partition, and the packing score only breaks ties.
   */
  match({ needs, isShort, avoid }: MatchRequest, scorer?: NodeScorer, onlyNewRoom = false): CachedNode | undefined {
    const { policy } = this;
    const { cpuMillis } = needs.resources;
    let best: CachedNode | undefined;
    let bestScore = -1;
    let bestRank = Number.NEGATIVE_INFINITY;
    let wanted = scorer ? COMPARED_BY_RANK : COMPARED[policy.packing];
    const consider = (node: CachedNode): boolean => {
      if (!node.hasRoomFor(needs) || avoid.includes(node.view.name)) return false;
      const { view } = node;
      const rank = scorer?.(node) ?? 0;
      if (rank >= bestRank) {
        // Among last resorts, the emptiest.
        const score = placementScore(policy, view, needs.resources) || 1e-9 / (1 + view.tasks);
        if (rank > bestRank || score > bestScore) [best, bestRank, bestScore] = [node, rank, score];
      }
      wanted = view.tasks === 0 && policy.packing === "spread" && !scorer ? 0 : wanted - 1;
      return wanted <= 0;
    };
    if (onlyNewRoom) {
      for (const node of this.roomy) if ((isShort || node.cell.admitsLong(cpuMillis)) && consider(node)) break;
      return best;
    }
    const { cells } = this;
    const first = this.turn++;
    for (const part of ["internal", "external"] as const) {
      for (let step = 0; step < cells.length && wanted > 0; step++) {
        const cell = cells[(first + step) % cells.length];
        if (cell && (isShort || cell.admitsLong(cpuMillis))) cell.match(part, needs.constraints, consider);
      }
      if (best && !scorer) break;
    }
    return best;
  }
}
