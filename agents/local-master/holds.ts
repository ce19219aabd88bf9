import { add, NO_RESOURCES, type Resources, subtract } from "../../protocol/resources.ts";
import type { CellNode, Hold, Roster } from "./roster.ts";

/** Room kept for a job that has waited too long, or that has preempted others. A node is held for one job at most. */
export class Holds {
  private readonly held = new Set<CellNode>();

  constructor(private readonly roster: Roster) {}

  /** Adds to the job's hold on the node, unless another job holds it. */
  place(node: CellNode, hold: Hold): void {
    if (node.hold && node.hold.job !== hold.job) return;
    this.set(node, { ...hold, resources: add(node.hold?.resources ?? NO_RESOURCES, hold.resources) });
    node.tellRestriction();
  }

  /** A task of the job has been committed to the node, and takes its part of the hold. */
  use(node: CellNode, resources: Resources): void {
    const { hold } = node;
    if (!hold) return;
    const rest = subtract(hold.resources, resources);
    this.set(node, rest.cpuMillis > 0 ? { ...hold, resources: rest } : undefined);
    node.tellRestriction();
  }

  lift(matches: (hold: Hold, node: CellNode) => boolean): void {
    for (const node of this.held) {
      if (!node.hold || !matches(node.hold, node)) continue;
      this.set(node, undefined);
      node.tellRestriction();
    }
  }

  private set(node: CellNode, hold: Hold | undefined): void {
    if (hold) this.held.add(node);
    else this.held.delete(node);
    this.roster.change(node, () => {
      node.hold = hold;
    });
  }
}
