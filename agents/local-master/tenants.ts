import { add, NO_RESOURCES, type Resources, subtract } from "../../protocol/resources.ts";
import { PRIORITIES, rankOfPriority } from "../../protocol/spec/job.ts";
import type { StayReport, Tenancy } from "../../protocol/stay.ts";
import type { MessageOf } from "../../protocol/wire/envelope.ts";
import type { CellNode, KnownStay } from "./roster.ts";

type QueueUse = MessageOf<"CellUpdate">["queueUse"][number];

/** The stays on the cell's nodes, and what each queue uses. What a stay has been told to give up counts as given. */
export class Tenants {
  private readonly use = new Map<string, QueueUse>();
  private readonly preemptibleByRank = PRIORITIES.map(() => 0);
  private listed: QueueUse[] | undefined;

  get lowestPriority(): number {
    return Math.max(
      0,
      this.preemptibleByRank.findLastIndex((count) => count > 0),
    );
  }

  useOf(queue: string): Resources {
    return this.use.get(queue)?.resources ?? NO_RESOURCES;
  }

  queueUse(): QueueUse[] {
    this.listed ??= [...this.use.values()];
    return this.listed;
  }

  note(node: CellNode, report: StayReport, tenancy: Tenancy | undefined): void {
    const earlier = node.stays.get(report.stay);
    if (earlier) this.count(earlier, -1);
    const hasYielded = earlier?.tenancy?.preemptions !== tenancy?.preemptions;
    const stay = { report, tenancy, yielding: hasYielded ? undefined : earlier?.yielding };
    node.stays.set(stay);
    this.count(stay, 1);
  }

  markYielding(stay: KnownStay, amount: Resources): void {
    this.count(stay, -1);
    stay.yielding = add(stay.yielding ?? NO_RESOURCES, amount);
    this.count(stay, 1);
  }

  /** Drops the node's running stays, and gives their reports. Endings are kept until the ledger has them. */
  evict(node: CellNode): StayReport[] {
    const reports: StayReport[] = [];
    for (const stay of node.stays.values()) {
      if (stay.report.phase === "ended") continue;
      this.count(stay, -1);
      node.stays.delete(stay.report.stay);
      reports.push(stay.report);
    }
    return reports;
  }

  private count({ tenancy, yielding }: KnownStay, sign: number): void {
    if (!tenancy) return;
    const { queue, resources, gives, priority } = tenancy;
    const use = (sign > 0 ? add : subtract)(this.useOf(queue), yielding ? subtract(resources, yielding) : resources);
    if (use.cpuMillis > 0 || use.memoryBytes > 0) this.use.set(queue, { queue, resources: use });
    else this.use.delete(queue);
    this.listed = undefined;
    const rank = rankOfPriority(priority);
    if (gives) this.preemptibleByRank[rank] = (this.preemptibleByRank[rank] ?? 0) + sign;
  }
}
