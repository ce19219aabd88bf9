import type { MessageOf } from "../../protocol/envelope.ts";
import { add, NO_RESOURCES, type Resources, subtract } from "../../protocol/resources.ts";
import { type StayReport, stayKey, type Tenancy } from "../../protocol/stay.ts";
import type { CellNode, KnownStay } from "./roster.ts";

/** The stays on the cell's nodes, and what each queue uses. A stay that has been told to go counts as gone. */
export class Tenants {
  private readonly use = new Map<string, Resources>();
  private listed: MessageOf<"CellUpdate">["queueUse"] | undefined;

  useOf(queue: string): Resources {
    return this.use.get(queue) ?? NO_RESOURCES;
  }

  queueUse(): MessageOf<"CellUpdate">["queueUse"] {
    this.listed ??= Array.from(this.use, ([queue, resources]) => ({ queue, resources }));
    return this.listed;
  }

  note(node: CellNode, report: StayReport, tenancy: Tenancy | undefined): void {
    const key = stayKey(report.stay);
    const earlier = node.stays.get(key);
    if (earlier) this.count(earlier, subtract);
    const stay = { report, tenancy, isCondemned: earlier?.isCondemned ?? false };
    node.stays.set(key, stay);
    this.count(stay, add);
  }

  condemn(stay: KnownStay): void {
    this.count(stay, subtract);
    stay.isCondemned = true;
  }

  /** Drops the node's running stays, and gives their reports. Endings are kept until the ledger has them. */
  evict(node: CellNode): StayReport[] {
    const reports: StayReport[] = [];
    for (const [key, stay] of node.stays) {
      if (stay.report.phase === "ended") continue;
      this.count(stay, subtract);
      node.stays.delete(key);
      reports.push(stay.report);
    }
    return reports;
  }

  private count({ tenancy, isCondemned }: KnownStay, combine: typeof add): void {
    if (!tenancy || isCondemned) return;
    const use = combine(this.useOf(tenancy.queue), tenancy.resources);
    if (use.cpuMillis > 0) this.use.set(tenancy.queue, use);
    else this.use.delete(tenancy.queue);
    this.listed = undefined;
  }
}
