import { isReserved } from "../../../policy/strategies/lines.ts";
import { apportion, mayWaitFor } from "../../../policy/strategies/pigeon.ts";
import type { Message, MessageOf } from "../../../protocol/envelope.ts";
import { needsOf } from "../../../protocol/job.ts";
import type { Scope } from "../../common/scope.ts";
import type { CellLink } from "../../global-master/cell-link.ts";
import type { OwnedQueue } from "../../global-master/owned-queue.ts";
import type { GlobalParts } from "../../global-master/parts.ts";
import type { QueuedJob } from "../../global-master/queued-job.ts";
import { Custody, type Lines } from "../custody.ts";
import { NodeList } from "../node-list.ts";
import type { Placer } from "../seam.ts";
import type { Ward } from "../ward.ts";

/** Splits each job among the cells by their size, whatever their load, and gives a task when a group asks. */
export class Distributor implements Placer, Lines {
  readonly sortsByLength = true;
  private readonly custody: Custody;
  private readonly nodes: NodeList;

  constructor(
    private readonly scope: Scope,
    private readonly master: GlobalParts,
  ) {
    this.custody = new Custody(scope, master, this);
    this.nodes = new NodeList(master.cluster);
  }

  review(queue: OwnedQueue, job: QueuedJob): boolean {
    return this.custody.review(queue, job);
  }

  describeWait(job: QueuedJob): string | undefined {
    return this.custody.describeWait(job, "cell");
  }

  receiveFromCell(link: CellLink, message: Message): void {
    if (message.type !== "TaskRequest" && message.type !== "PlaceReturn") return;
    const ward = this.custody.find(message.job);
    ward?.remove(link.name, message.type === "PlaceReturn" ? message.count : 1);
    if (message.type === "TaskRequest") {
      const { job, node } = message;
      if (ward && this.custody.grant(ward, this.nodes.get(node))) return;
      link.send({ type: "TaskDenial", job, node });
    }
    if (ward) this.custody.replenish(ward);
  }

  joined(link: CellLink): void {
    for (const ward of this.custody.all()) if (ward.remove(link.name) > 0) this.custody.replenish(ward);
  }

  updated(link: CellLink, update: MessageOf<"CellUpdate">): void {
    this.nodes.updated(link, update);
    this.custody.updated(update);
  }

  enter(ward: Ward, taskCount: number): boolean {
    const { cluster, settings } = this.master;
    const { job, queue, short } = ward;
    const tasks = { needs: needsOf(job.spec.task), short };
    const { cells } = cluster;
    const weights = cells.map(({ nodes }) =>
      nodes.reduce((sum, { view, slot }) => {
        const worker = { view, isReserved: isReserved(slot, settings.policy.shortReserve) };
        return mayWaitFor(worker, tasks) ? sum + view.capacity.cpuMillis : sum;
      }, 0),
    );
    const counts = apportion(taskCount, weights, () => this.scope.random.next());
    for (const [index, { name }] of cells.entries()) {
      const count = counts[index];
      if (!count) continue;
      ward.add(name, count);
      cluster.links.get(name)?.send({ type: "GroupRequest", job: job.id, queue: queue.name, ...tasks, count });
    }
    return weights.some((weight) => weight > 0);
  }

  /** A session loses nothing, so only a cell without one can have lost places. */
  check(ward: Ward): void {
    for (const cell of ward.places.keys()) if (!this.master.cluster.links.get(cell)?.view) ward.remove(cell);
  }

  withdraw({ job, places }: Ward): void {
    const message = { type: "RemainingTasksUpdate", job: job.id, remaining: 0 } as const;
    for (const cell of places.keys()) this.master.cluster.links.get(cell)?.send(message);
  }
}
