import { placementScore } from "../../policy/score.ts";
import type { Needs } from "../../protocol/job.ts";
import type { NodeView } from "../../protocol/node-view.ts";
import { add, NO_RESOURCES, type Resources } from "../../protocol/resources.ts";
import type { Policy } from "../../protocol/settings.ts";
import type { CellLink } from "./cell-link.ts";
import type { CellView, ViewedNode } from "./cell-view.ts";

/** A match takes the best of this many nodes with room. */
const COMPARED = { spread: 8, tight: 256 };

export interface Wish {
  readonly needs: Needs;
  readonly isShort: boolean;
  readonly avoid: readonly string[];
}

/** All cells, as one global master sees them. */
export class Cluster {
  readonly links = new Map<string, CellLink>();
  /** Nodes that may have gained room since the waiting jobs were last tried. */
  readonly roomy = new Set<ViewedNode>();
  private turn = 0;

  constructor(private readonly policy: Policy) {}

  get cells(): CellView[] {
    const cells: CellView[] = [];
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
  nodesWhere(test: (view: NodeView) => boolean): ViewedNode[] {
    return this.cells.flatMap(({ nodes }) => nodes.filter(({ view }) => test(view)));
  }

  hasNode(test: (view: NodeView) => boolean): boolean {
    return this.cells.some(({ nodes }) => nodes.some(({ view }) => test(view)));
  }

  hasNewRoomFor(needs: Needs, isShort: boolean): boolean {
    const { cpuMillis } = needs.resources;
    for (const node of this.roomy)
      if ((isShort || node.cell.admitsLong(cpuMillis)) && node.hasRoomFor(needs)) return true;
    return false;
  }

  /** A node with room: in the master's own partitions if it can, with the cells taken in turn. */
  match({ needs, isShort, avoid }: Wish, onlyNewRoom: boolean): ViewedNode | undefined {
    const { policy } = this;
    const { cpuMillis } = needs.resources;
    let best: ViewedNode | undefined;
    let bestScore = -1;
    let wanted = COMPARED[policy.packing];
    const consider = (node: ViewedNode): boolean => {
      if (!node.hasRoomFor(needs) || avoid.includes(node.view.name)) return false;
      const { counted, capacity, tasks } = node.view;
      const taken = add(counted, needs.resources);
      // Among last resorts, the emptiest.
      const score = placementScore(policy, taken, capacity) || 1e-9 / (1 + tasks);
      if (score > bestScore) [best, bestScore] = [node, score];
      wanted = tasks === 0 && policy.packing === "spread" ? 0 : wanted - 1;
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
      if (best) break;
    }
    return best;
  }
}
