import { GpuWorkload } from "../../policy/fragmentation.ts";
import { preferencesMet } from "../../policy/score.ts";
import { CapacityHistory } from "../../policy/stability.ts";
import { labelOf } from "../../protocol/constraints.ts";
import type { MessageOf } from "../../protocol/envelope.ts";
import type { Scope } from "../common/scope.ts";
import type { CellLink } from "../global-master/cell-link.ts";
import type { OwnedQueue } from "../global-master/owned-queue.ts";
import type { QueuedJob } from "../global-master/queued-job.ts";
import { openStaysOf } from "../global-master/task-history.ts";
import type { MasterFeature, Ranker } from "./seam.ts";

// Reasons to choose one node with room over another. Each outweighs all of those after it.
const PREFERENCE = 1e12;
const SPREAD = 1e6;
const STABILITY = 1e5;

export class Preferences implements MasterFeature {
  rankerFor(_: OwnedQueue, { spec: { task } }: QueuedJob): Ranker | undefined {
    return task.preferences && (({ view }) => PREFERENCE * preferencesMet(view, task));
  }
}

/** The failure domain that has the fewest of the job's tasks. */
export class Spreading implements MasterFeature {
  rankerFor({ active, master }: OwnedQueue, job: QueuedJob): Ranker | undefined {
    const { spread } = job.spec;
    if (spread === undefined) return undefined;
    const counts = new Map<string | undefined, number>();
    for (const task of job.tasks.size < active.size ? job.tasks.values() : active) {
      for (const stay of task.job === job ? openStaysOf(task.record) : []) {
        const domain = labelOf(master.cluster.nodeOf(stay)?.view.labels ?? {}, spread);
        counts.set(domain, (counts.get(domain) ?? 0) + 1);
      }
    }
    return ({ view }) => -SPREAD * (counts.get(labelOf(view.labels, spread)) ?? 0);
  }
}

/** Steers tasks that would lose their work in a move to the nodes least likely to shrink under them. */
export class StableNodes implements MasterFeature {
  private readonly history = new CapacityHistory();

  constructor(private readonly scope: Scope) {}

  updated(_: CellLink, { nodes }: MessageOf<"CellUpdate">): void {
    const nowMs = this.scope.clock.nowMs();
    for (const { node } of nodes) this.history.observe(node.name, node.capacity.cpuMillis, nowMs);
  }

  rankerFor(_: OwnedQueue, { estimateMs, spec }: QueuedJob): Ranker | undefined {
    const { history } = this;
    const keepsItsWork = spec.task.migration === "live" || spec.task.migration === "checkpoint";
    if (history.isEmpty || keepsItsWork || estimateMs === undefined) return undefined;
    const nowMs = this.scope.clock.nowMs();
    return ({ view }) => STABILITY * history.safetyOf(view.name, estimateMs, nowMs);
  }
}

/** Under `packing: tight`: the node where the task leaves the most GPU that other tasks can use. */
export class GpuPacking implements MasterFeature {
  private readonly workload = new GpuWorkload();

  takenUp(_: OwnedQueue, { spec }: QueuedJob): void {
    this.workload.observe(spec.task, spec.count);
  }

  rankerFor(_: OwnedQueue, { spec: { task } }: QueuedJob): Ranker | undefined {
    const { workload } = this;
    return workload.isEmpty ? undefined : ({ view }) => -Math.round(workload.lossBy(view, task));
  }
}
