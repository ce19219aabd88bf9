import { GpuWorkload } from "../../policy/fragmentation.ts";
import { preferencesMet } from "../../policy/score.ts";
import { CapacityHistory } from "../../policy/stability.ts";
import { labelOf } from "../../protocol/spec/constraints.ts";
import type { Scope } from "../common/scope.ts";
import type { CellLink } from "../global-master/cells/cell-link.ts";
import type { OwnedQueue } from "../global-master/queue/owned-queue.ts";
import type { QueuedJob, Task } from "../global-master/queue/queued-job.ts";
import { openStaysOf } from "../global-master/queue/task-history.ts";
import type { MasterFeature, Ranker } from "./api/global-master.ts";

// Reasons to choose one node with room over another. Each outweighs all of those after it.
const PREFERENCE = 1e12;
const SPREAD = 1e6;
const STABILITY = 1e5;

export class Preferences implements MasterFeature {
  rankerFor(_: OwnedQueue, { spec: { task } }: QueuedJob): Ranker | undefined {
    return task.preferences && (({ view }) => PREFERENCE * preferencesMet(view, task));
  }
}

/** The failure domain, by that label, that has the fewest of the tasks. */
export function rankerAwayFrom({ master }: OwnedQueue, label: string, tasks: Iterable<Task>): Ranker {
  const counts = new Map<string | undefined, number>();
  for (const { record } of tasks) {
    for (const stay of openStaysOf(record)) {
      const domain = labelOf(master.cluster.nodeOf(stay)?.view.labels ?? {}, label);
      counts.set(domain, (counts.get(domain) ?? 0) + 1);
    }
  }
  return ({ view }) => -SPREAD * (counts.get(labelOf(view.labels, label)) ?? 0);
}

export class Spreading implements MasterFeature {
  rankerFor(queue: OwnedQueue, job: QueuedJob): Ranker | undefined {
    const { spread } = job.spec.task;
    if (spread === undefined) return undefined;
    const { active } = queue;
    const tasks = job.tasks.size < active.size ? job.tasks.values() : [...active].filter((task) => task.job === job);
    return rankerAwayFrom(queue, spread, tasks);
  }

  noteOn({ master }: OwnedQueue, { spec, tasks, record }: QueuedJob): string | undefined {
    const { spread } = spec.task;
    if (spread === undefined || record.end) return undefined;
    if (!master.cluster.hasNode(({ labels }) => labelOf(labels, spread) !== undefined)) {
      return `no node has the label ${spread}, so its tasks are not spread`;
    }
    const stays = [...tasks.values()].flatMap((task) => openStaysOf(task.record));
    const domains = new Set(stays.map((stay) => labelOf(master.cluster.nodeOf(stay)?.view.labels ?? {}, spread)));
    return `it is spread over ${domains.size} ${domains.size === 1 ? "value" : "values"} of ${spread}`;
  }
}

/** Steers tasks that would lose their work in a move to the nodes least likely to shrink under them. */
export class StableNodes implements MasterFeature {
  private readonly history = new CapacityHistory();

  constructor(private readonly scope: Scope) {}

  updated({ view }: CellLink): void {
    for (const { name, capacity } of view?.resized ?? []) {
      this.history.observe(name, capacity.cpuMillis, this.scope.clock.nowMs());
    }
  }

  rankerFor(_: OwnedQueue, { estimateMs, spec }: QueuedJob): Ranker | undefined {
    const { migration, quality } = spec.task;
    if (migration === "live" || migration === "checkpoint" || quality || estimateMs === undefined) return undefined;
    const safetyOf = this.history.safetyFor(estimateMs, this.scope.clock.nowMs());
    return safetyOf && (({ view }) => STABILITY * safetyOf(view.name));
  }
}

/** Under `packing: tight`: the node where the task leaves the most GPU that other tasks can use. */
export class GpuPacking implements MasterFeature {
  private readonly workload = new GpuWorkload();

  takenUp(_: OwnedQueue, { spec }: QueuedJob): void {
    this.workload.observe(spec.task, spec.count);
  }

  rankerFor(_: OwnedQueue, { spec: { task } }: QueuedJob): Ranker | undefined {
    if (this.workload.isEmpty) return undefined;
    const lossOn = this.workload.lossBy(task);
    return ({ view }) => -Math.round(lossOn(view));
  }
}
