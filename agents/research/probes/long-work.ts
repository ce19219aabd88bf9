import { isShort } from "../../../policy/order.ts";
import type { NodeQueue } from "../../../policy/research/hawk.ts";
import { dominantShare, type Resources } from "../../../protocol/resources.ts";
import type { Policy } from "../../../protocol/spec/settings.ts";
import type { ClusterNodeView, JobView, MasterContext } from "../../plugins/api/global-master.ts";
import type { PendingJob } from "../pending-job.ts";

export function estimateOf(job: JobView, { shortCutoffMs }: Policy): number {
  // Nothing may overtake for free, or a stream of empty tasks would starve the others.
  return Math.max(1, job.estimateMs ?? shortCutoffMs);
}

/** The long batch tasks of this master's queues that run on each node or are queued there, at one moment. */
export class LongWork {
  private readonly byNode = new Map<string, { cpuMillis: number; cpuMilliMs: number }>();

  constructor({ serving, policy }: MasterContext, pendingJobs: Iterable<PendingJob>, wallMs: number) {
    for (const { job, short, places } of pendingJobs) {
      if (!short) for (const [node, count] of places) this.add(node, job, count, estimateOf(job, policy));
    }
    for (const queue of serving.values()) {
      for (const { job, record } of queue.active) {
        const { type, opportunistic } = job.spec.task;
        if (type !== "batch" || opportunistic || isShort(policy, job.estimateMs)) continue;
        for (const { node, ending, startedAtMs = wallMs } of record.stays) {
          // A task that has overrun its estimate is expected to end at once.
          const leftMs = Math.max(0, estimateOf(job, policy) - Math.max(0, wallMs - startedAtMs));
          if (node !== undefined && !ending) this.add(node, job, 1, leftMs);
        }
      }
    }
  }

  add(node: string, job: JobView, count: number, eachMs: number): void {
    const cpuMillis = count * job.spec.task.resources.cpuMillis;
    const work = this.byNode.get(node) ?? { cpuMillis: 0, cpuMilliMs: 0 };
    work.cpuMillis += cpuMillis;
    work.cpuMilliMs += cpuMillis * eachMs;
    this.byNode.set(node, work);
  }

  leavesRoom({ view }: ClusterNodeView, { cpuMillis }: Resources): boolean {
    return (this.byNode.get(view.name)?.cpuMillis ?? 0) + view.lasting.cpuMillis + cpuMillis <= view.capacity.cpuMillis;
  }

  /** For a node that can run the task. Work of other masters has no known length, so it only makes a slot not free. */
  lineAt(node: ClusterNodeView, resources: Resources): NodeQueue & { readonly node: ClusterNodeView } {
    const { name, capacity, lasting, counted } = node.view;
    const { cpuMillis = 0, cpuMilliMs = 0 } = this.byNode.get(name) ?? {};
    const usableMillis = capacity.cpuMillis - lasting.cpuMillis;
    const slots = Math.max(
      1,
      Math.floor(Math.min(usableMillis / resources.cpuMillis, 1 / dominantShare(resources, capacity))),
    );
    const takenMillis = Math.max(cpuMillis, counted.cpuMillis - lasting.cpuMillis);
    const freeSlots = Math.min(slots, Math.max(0, Math.floor((usableMillis - takenMillis) / resources.cpuMillis)));
    return { node, slots, freeSlots, waitMs: cpuMilliMs / usableMillis };
  }
}
