import { isReserved } from "../../../policy/research/node-queues.ts";
import { apportion, mayWaitFor } from "../../../policy/research/pigeon.ts";
import { needsOf } from "../../../protocol/spec/job.ts";
import type { Message, MessageOf } from "../../../protocol/wire/envelope.ts";
import type {
  CellView,
  JobView,
  MasterActions,
  MasterContext,
  MasterPlugin,
  MasterSteps,
} from "../../plugins/api/global-master.ts";
import { LateBinding, type QueueingStrategy } from "../late-binding.ts";
import { NodeList } from "../node-list.ts";
import type { PendingJob } from "../pending-job.ts";

/** Splits each job among the cells by their size, whatever their load, and gives a task when a group asks. */
export class Distributor implements MasterPlugin, QueueingStrategy {
  readonly sortsByLength = true;
  private readonly lateBinding: LateBinding;
  private readonly nodes: NodeList;

  constructor(private readonly context: MasterContext) {
    this.lateBinding = new LateBinding(context, this);
    this.nodes = new NodeList(context.cluster);
  }

  claims(job: JobView): boolean {
    return this.lateBinding.claims(job);
  }

  onRequeue(job: JobView): MasterActions {
    return this.lateBinding.onRequeue(job);
  }

  describeWait(job: JobView): string | undefined {
    return this.lateBinding.describeWait(job, "cell");
  }

  *onCellMessage(cell: CellView, message: Message): MasterSteps {
    if (message.type !== "TaskRequest" && message.type !== "PlaceReturn") return;
    const pending = yield* this.lateBinding.find(message.job);
    pending?.remove(cell.name, message.type === "PlaceReturn" ? message.count : 1);
    if (message.type === "TaskRequest") {
      const { job, node } = message;
      if (pending && (yield* this.lateBinding.grant(pending, this.nodes.get(node)))) return;
      yield { type: "sendToCell", cell: cell.name, message: { type: "TaskDenial", job, node } };
    }
    if (pending) this.lateBinding.replenish(pending);
  }

  onCellJoined(cell: CellView): undefined {
    for (const pending of this.lateBinding.all())
      if (pending.remove(cell.name) > 0) this.lateBinding.replenish(pending);
  }

  onCellUpdated(cell: CellView, update: MessageOf<"CellUpdate">): MasterActions {
    this.nodes.updated(cell, update);
    return this.lateBinding.updated(update);
  }

  *enter(pending: PendingJob, taskCount: number): MasterSteps<boolean> {
    const { cluster, policy } = this.context;
    const { job, short } = pending;
    const tasks = { needs: needsOf(job.spec.task), short };
    const { cells } = cluster;
    const weights = cells.map(({ nodes }) =>
      nodes.reduce((sum, { view, slot }) => {
        const worker = { view, isReserved: isReserved(slot, policy.shortReserve) };
        return mayWaitFor(worker, tasks) ? sum + view.capacity.cpuMillis : sum;
      }, 0),
    );
    const counts = apportion(taskCount, weights, () => this.context.random());
    for (const [index, { name }] of cells.entries()) {
      const count = counts[index];
      if (!count) continue;
      pending.add(name, count);
      yield {
        type: "sendToCell",
        cell: name,
        message: { type: "GroupRequest", job: job.id, queue: job.queue.name, ...tasks, count },
      };
    }
    return weights.some((weight) => weight > 0);
  }

  /** A session loses nothing, so only a cell without one can have lost places. */
  check(pending: PendingJob): undefined {
    const { cells } = this.context.cluster;
    for (const cell of pending.places.keys()) if (!cells.some(({ name }) => name === cell)) pending.remove(cell);
  }

  *withdraw({ job, places }: PendingJob): MasterSteps {
    const message = { type: "RemainingTasksUpdate", job: job.id, remaining: 0 } as const;
    for (const cell of places.keys()) yield { type: "sendToCell", cell, message };
  }
}
