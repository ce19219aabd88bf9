import { expectedRemainingMs, isWorthStartingSmall, MOST_SPILLING_PER_NODE } from "../../policy/elastic.ts";
import type { JobSpec } from "../../protocol/job.ts";
import type { OwnedQueue } from "../global-master/owned-queue.ts";
import type { QueuedJob, Task } from "../global-master/queued-job.ts";
import { openStaysOf } from "../global-master/task-history.ts";
import type { MasterFeature } from "./seam.ts";

/** A real task slows down by itself; a synthetic one has to be told. */
function reduced(spec: JobSpec, memoryBytes: number, slowdown: number): JobSpec {
  const { task, durationsMs } = spec;
  const { work } = task;
  const isTimed = work.kind === "synthetic" && work.durationMs !== undefined;
  return {
    ...spec,
    durationsMs: durationsMs?.map((ms) => ms * slowdown),
    task: {
      ...task,
      resources: { ...task.resources, memoryBytes },
      work: isTimed ? { ...work, durationMs: (work.durationMs ?? 0) * slowdown } : work,
    },
  };
}

/** `elastic`: starts a task with less memory than it wants, when that ends its job no later than waiting would. */
export class ElasticMemory implements MasterFeature {
  /** The attempt that was started small. */
  private readonly small = new WeakMap<Task, number>();

  stuck(queue: OwnedQueue, job: QueuedJob): void {
    const { elastic, estimateMs } = job.spec;
    if (!elastic || estimateMs === undefined) return;
    const spec = reduced(job.spec, elastic.memoryBytes, elastic.slowdown);
    const wallMs = queue.scope.clock.wallMs();
    const leftMs: number[] = [];
    const spilling = new Map<string, number>();
    const spill = (node: string): void => void spilling.set(node, (spilling.get(node) ?? 0) + 1);
    for (const task of queue.active) {
      for (const { attempt, node = "", startedAtMs = wallMs } of task.job === job ? openStaysOf(task.record) : []) {
        if (this.small.get(task) === attempt) spill(node);
        else leftMs.push(Math.max(0, startedAtMs + estimateMs - wallMs));
      }
    }
    while (job.startableCount > 0) {
      if (
        !isWorthStartingSmall(estimateMs, elastic.slowdown, expectedRemainingMs(leftMs, job.startableCount, estimateMs))
      )
        break;
      const avoid = [...spilling].filter(([, count]) => count >= MOST_SPILLING_PER_NODE).map(([node]) => node);
      const node = queue.master.cluster.match({ needs: spec.task, isShort: false, avoid }, false);
      if (!node) break;
      const task = job.takeNext();
      queue.attempts.launch(task, node, [], { spec, isPinned: true });
      this.small.set(task, task.record.attempts);
      spill(node.view.name);
    }
    queue.backlog.update(job);
  }
}
