import { FIRST_PENALTY, nextPenalty } from "../../../policy/flex.ts";
import type {
  CellAction,
  CellActions,
  CellContext,
  CellNodeView,
  CellPlugin,
  NodeChange,
} from "../api/local-master.ts";

/** Under `admission: flex`: steers the cell's penalty by the share of tasks that are satisfied. */
export class PenaltyController implements CellPlugin {
  private penalty = FIRST_PENALTY;
  private satisfiedShare = 1;

  constructor(private readonly cell: CellContext) {
    cell.every(cell.policy.controlPeriodMs, () => this.control());
  }

  onNodeChanged(node: CellNodeView, change: NodeChange): CellActions {
    return change === "reshaped" && node.isSynced ? [this.tell(node)] : undefined;
  }

  private control(): CellActions {
    const nodes = [...this.cell.nodes()].filter(({ isSynced }) => isSynced);
    const tasks = nodes.reduce((sum, { reported }) => sum + reported.tasks, 0);
    // An empty cell says nothing about how safe the penalty is.
    if (tasks === 0) return undefined;
    const satisfiedShare = 1 - nodes.reduce((sum, { reported }) => sum + (reported.unsatisfied ?? 0), 0) / tasks;
    const before = this.penalty;
    this.penalty = nextPenalty(before, satisfiedShare, this.satisfiedShare);
    this.satisfiedShare = satisfiedShare;
    return this.penalty === before ? undefined : nodes.map((node) => this.tell(node));
  }

  private tell(node: CellNodeView): CellAction {
    return { type: "sendToNode", node, message: { type: "PenaltyUpdate", penalty: this.penalty } };
  }
}
