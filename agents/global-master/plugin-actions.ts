import type { Scope } from "../common/scope.ts";
import type { JobInfo, MasterAction, MasterActions, QueueInfo } from "../plugins/api/global-master.ts";
import type { Cancel } from "../ports.ts";
import type { ViewedNode } from "./cells/cell-view.ts";
import type { ClusterView } from "./cells/cluster-view.ts";
import type { OwnedQueue } from "./queue/owned-queue.ts";
import type { QueuedJob, Task } from "./queue/queued-job.ts";
import type { Propose } from "./scheduler/dispatcher.ts";

function queueOf({ queue }: JobInfo): OwnedQueue {
  return queue as OwnedQueue;
}

/** Carries out what plugins ask for. The views that they hand back are the core's own objects, hence the casts. */
export class PluginActions {
  constructor(
    private readonly scope: Scope,
    private readonly cluster: ClusterView,
    private readonly propose: Propose,
  ) {}

  apply(actions: MasterActions): void {
    if (actions) for (const action of actions) this.applyOne(action);
  }

  after(delayMs: number, callback: () => MasterActions, queue?: QueueInfo): Cancel {
    const scope = queue ? (queue as OwnedQueue).scope : this.scope;
    return scope.after(delayMs, () => this.apply(callback()));
  }

  private applyOne(action: MasterAction): void {
    switch (action.type) {
      case "launch":
        this.propose(queueOf(action.job), action.job as QueuedJob, action.node as ViewedNode, action);
        break;
      case "requeue":
        queueOf(action.job).requeue(action.job as QueuedJob);
        break;
      case "cancel":
        queueOf(action.job).cancel(action.job as QueuedJob, action.reason);
        break;
      case "resize":
        queueOf(action.job).resize(action.job as QueuedJob, action.resources);
        break;
      case "stop":
        queueOf(action.task.job).attempts.stop(action.task as Task, action.stay, action.reason);
        break;
      case "copy":
        queueOf(action.task.job).attempts.queueCopy(action.task as Task);
        break;
      case "whenStored":
        queueOf(action.task.job).journal.save(action.task as Task, () => this.apply(action.callback()));
        break;
      case "retryNode":
        this.cluster.roomy.add(action.node as ViewedNode);
        break;
      case "sendToCell":
        this.cluster.links.get(action.cell)?.send(action.message);
        break;
      case "post":
        this.scope.post(action.to, action.message, action.id);
        break;
      default:
        action satisfies never;
    }
  }
}
