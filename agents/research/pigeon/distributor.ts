import { isReserved } from "../../../policy/research/lines.ts";
import { apportion, mayWaitFor } from "../../../policy/research/pigeon.ts";
import { needsOf } from "../../../protocol/spec/job.ts";
import type { Message, MessageOf } from "../../../protocol/wire/envelope.ts";
import type { Scope } from "../../common/scope.ts";
import type { CellLink } from "../../global-master/cells/cell-link.ts";
import type { GlobalParts } from "../../global-master/parts.ts";
import type { OwnedQueue } from "../../global-master/queue/owned-queue.ts";
import type { QueuedJob } from "../../global-master/queue/queued-job.ts";
import type { Placer } from "../../plugins/api/global-master.ts";
import { LateBinding, type Lines } from "../late-binding.ts";
import { NodeList } from "../node-list.ts";
import type { PendingJob } from "../pending-job.ts";

/** Splits each job among the cells by their size, whatever their load, and gives a task when a group asks. */
export class Distributor implements Placer, Lines {
  readonly sortsByLength = true;
  private readonly lateBinding: LateBinding;
  private readonly nodes: NodeList;

  constructor(
    private readonly scope: Scope,
    private readonly master: GlobalParts,
  ) {
    this.lateBinding = new LateBinding(scope, master, this);
    this.nodes = new NodeList(master.cluster);
  }

  review(queue: OwnedQueue, job: QueuedJob): boolean {
    return this.lateBinding.review(queue, job);
  }

  describeWait(job: QueuedJob): string | undefined {
    return this.lateBinding.describeWait(job, "cell");
  }

  receiveFromCell(link: CellLink, message: Message): void {
    if (message.type !== "TaskRequest" && message.type !== "PlaceReturn") return;
    const pending = this.lateBinding.find(message.job);
    pending?.remove(link.name, message.type === "PlaceReturn" ? message.count : 1);
    if (message.type === "TaskRequest") {
      const { job, node } = message;
      if (pending && this.lateBinding.grant(pending, this.nodes.get(node))) return;
      link.send({ type: "TaskDenial", job, node });
    }
    if (pending) this.lateBinding.replenish(pending);
  }

  joined(link: CellLink): void {
    for (const pending of this.lateBinding.all())
      if (pending.remove(link.name) > 0) this.lateBinding.replenish(pending);
  }

  updated(link: CellLink, update: MessageOf<"CellUpdate">): void {
    this.nodes.updated(link, update);
    this.lateBinding.updated(update);
  }

  enter(pending: PendingJob, taskCount: number): boolean {
    const { cluster, settings } = this.master;
    const { job, queue, short } = pending;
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
      pending.add(name, count);
      cluster.links.get(name)?.send({ type: "GroupRequest", job: job.id, queue: queue.name, ...tasks, count });
    }
    return weights.some((weight) => weight > 0);
  }

  /** A session loses nothing, so only a cell without one can have lost places. */
  check(pending: PendingJob): void {
    for (const cell of pending.places.keys()) if (!this.master.cluster.links.get(cell)?.view) pending.remove(cell);
  }

  withdraw({ job, places }: PendingJob): void {
    const message = { type: "RemainingTasksUpdate", job: job.id, remaining: 0 } as const;
    for (const cell of places.keys()) this.master.cluster.links.get(cell)?.send(message);
  }
}
