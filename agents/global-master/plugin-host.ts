import type { QueueRecord } from "../../protocol/ledger/records.ts";
import type { Policy, Settings } from "../../protocol/spec/settings.ts";
import { PluginHost } from "../common/plugin-host.ts";
import type { Scope } from "../common/scope.ts";
import type { JobView, MasterAction, MasterActions, MasterContext, QueueView } from "../plugins/api/global-master.ts";
import type { CachedNode } from "./cells/cell-cache.ts";
import type { ClusterCache } from "./cells/cluster-cache.ts";
import type { OwnedQueue } from "./queue/owned-queue.ts";
import type { QueuedJob, Task } from "./queue/queued-job.ts";
import type { Propose } from "./scheduler/dispatcher.ts";

function queueOf({ queue }: JobView): OwnedQueue {
  return queue as OwnedQueue;
}

/** Carries out what plugins ask for. The views that they hand back are the core's own objects, hence the casts. */
export class MasterPluginHost extends PluginHost<MasterAction> implements MasterContext {
  readonly policy: Policy;
  readonly heartbeatMs: number;

  constructor(
    scope: Scope,
    { policy, timing }: Settings,
    readonly cluster: ClusterCache,
    readonly serving: ReadonlyMap<string, QueueView>,
    readonly queueRecords: ReadonlyMap<string, QueueRecord>,
    private readonly propose: Propose,
  ) {
    super(scope);
    this.policy = policy;
    this.heartbeatMs = timing.heartbeatMs;
  }

  afterIn(queue: QueueView, delayMs: number, wake: () => MasterActions): void {
    (queue as OwnedQueue).scope.after(delayMs, () => this.run(wake()));
  }

  protected apply(action: MasterAction): void {
    switch (action.type) {
      case "launch":
        this.propose(queueOf(action.job), action.job as QueuedJob, action.node as CachedNode, action);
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
        queueOf(action.task.job).journal.save(action.task as Task, () => this.run(action.callback()));
        break;
      case "retryNode":
        this.cluster.roomy.add(action.node as CachedNode);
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
