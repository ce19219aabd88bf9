import { FIRST_PENALTY, nextPenalty } from "../../../policy/flex.ts";
import type { CellParts } from "../../local-master/parts.ts";
import type { CellNode, NodeChange } from "../../local-master/roster.ts";
import type { CellExtension } from "../api/local-master.ts";

/** At a local master, under `admission: flex`: steers the cell's penalty by the share of tasks that are satisfied. */
export class PenaltyController implements Partial<CellExtension> {
  private penalty = FIRST_PENALTY;
  private quality = 1;

  constructor(private readonly cell: CellParts) {
    cell.scope.every(cell.policy.controlPeriodMs, () => this.control());
  }

  nodeChanged(node: CellNode, change: NodeChange): void {
    if (change === "reshaped" && node.isSynced) this.tell(node);
  }

  private control(): void {
    const nodes = [...this.cell.roster.all()].filter(({ isSynced }) => isSynced);
    const tasks = nodes.reduce((sum, { said }) => sum + said.tasks, 0);
    // An empty cell says nothing about how safe the penalty is.
    if (tasks === 0) return;
    const quality = 1 - nodes.reduce((sum, { said }) => sum + (said.unsatisfied ?? 0), 0) / tasks;
    const before = this.penalty;
    this.penalty = nextPenalty(before, quality, this.quality);
    this.quality = quality;
    if (this.penalty !== before) for (const node of nodes) this.tell(node);
  }

  private tell({ session }: CellNode): void {
    session?.channel.send({ type: "PenaltyUpdate", penalty: this.penalty });
  }
}
