import { refusalWhenForced } from "../../../policy/verdict.ts";
import type { NodeView } from "../../../protocol/node-view.ts";
import { NO_RESOURCES } from "../../../protocol/resources.ts";
import type { Needs } from "../../../protocol/spec/job.ts";
import type { ClusterCache } from "../cells/cluster-cache.ts";
import type { OwnedQueue } from "../queue/owned-queue.ts";
import type { QueuedJob } from "../queue/queued-job.ts";
import { sizedNeeds } from "./backlog.ts";

export function couldRunOn(node: NodeView, needs: Needs): boolean {
  return refusalWhenForced(node, needs) === undefined;
}

/** The first jobs of each shape that fit nowhere now, but for which some node passes `test`. Most urgent first. */
export function stuckJobsOf(
  cluster: ClusterCache,
  { backlog }: OwnedQueue,
  test: typeof couldRunOn,
  perShape = 1,
): QueuedJob[] {
  return backlog
    .heads((shape, cpuMillis, memoryBytes) => {
      const needs = sizedNeeds(shape, cpuMillis, memoryBytes);
      return cluster.hasNode((node) => test(node, needs));
    }, perShape)
    .filter(({ isBlocked }) => isBlocked)
    .sort((left, right) => left.job.priorityRank - right.job.priorityRank || left.rank - right.rank)
    .map(({ job }) => job);
}

export function isStillWaiting(job: QueuedJob): boolean {
  return job.queue.isServing && !job.isCancelled && job.counts.pending > 0;
}

export function liftHolds(cluster: ClusterCache, job: QueuedJob, cells: Iterable<string>): void {
  const request = { type: "HoldRequest", job: job.id, queue: job.queue.name, resources: NO_RESOURCES } as const;
  for (const cell of cells) cluster.links.get(cell)?.send(request);
}
