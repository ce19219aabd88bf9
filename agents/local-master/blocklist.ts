import { BLOCKLIST_MS, JOBS_TO_BLOCK_FOR_CELL, maxBlocklistedNodes } from "../../policy/failures.ts";
import type { CellParts } from "./parts.ts";
import type { CellNode } from "./roster.ts";

/** Takes a node out for a while when the tasks of several jobs keep failing on it. */
export class CellBlocklist {
  private readonly reportingJobs = new Map<CellNode, Set<string>>();
  private barredCount = 0;

  constructor(private readonly cell: CellParts) {}

  reportFailures(node: CellNode, job: string): void {
    const { scope, roster } = this.cell;
    const jobs = this.reportingJobs.get(node) ?? new Set();
    if (jobs.has(job)) return;
    this.reportingJobs.set(node, jobs.add(job));
    scope.clock.after(BLOCKLIST_MS, () => {
      jobs.delete(job);
      if (jobs.size === 0) this.reportingJobs.delete(node);
    });
    if (node.isBarred || jobs.size < JOBS_TO_BLOCK_FOR_CELL || this.barredCount >= maxBlocklistedNodes(roster.size))
      return;
    scope.log.warn({ node: node.name, jobs: [...jobs] }, "barred a node on which tasks keep failing");
    this.setBarred(node, true);
    scope.clock.after(BLOCKLIST_MS, () => this.setBarred(node, false));
  }

  private setBarred(node: CellNode, isBarred: boolean): void {
    this.barredCount += isBarred ? 1 : -1;
    this.cell.roster.change(node, () => {
      node.isBarred = isBarred;
    });
    node.tellRestriction();
  }
}
