import { dominantShare } from "../../../protocol/resources.ts";
import type { ClusterCache } from "../cells/cluster-cache.ts";
import type { OwnedQueue } from "../queue/owned-queue.ts";
import type { BacklogEntry } from "./backlog.ts";

/** The first job of one shape in one queue. */
export interface BacklogHead {
  readonly queue: OwnedQueue;
  readonly entry: BacklogEntry;
}

/** Tells each cell what waits here, so that it can choose which master to offer free room. `all` is most urgent first. */
export function announceDemand(cluster: ClusterCache, queues: Iterable<OwnedQueue>, all: readonly BacklogHead[]): void {
  if (all.length === 0) {
    for (const link of cluster.links.values()) link.tellDemand("", () => undefined);
    return;
  }
  const heads = all.filter(
    ({ queue, entry }, index) =>
      index === all.findIndex((other) => other.queue === queue && other.entry.shape.isShort === entry.shape.isShort),
  );
  const least = [...queues]
    .flatMap(({ backlog }) => backlog.leastSizes())
    .reduce((left, right) => ({
      cpuMillis: Math.min(left.cpuMillis, right.cpuMillis),
      memoryBytes: Math.min(left.memoryBytes, right.memoryBytes),
    }));
  const sizes = `${least.cpuMillis} ${least.memoryBytes} ${heads.some(({ entry }) => entry.shape.isShort)}`;
  // Order matters only to a cell that has other masters to choose from, and only when it changes markedly.
  const order = heads.map(({ entry }) => `${entry.job.id} ${Math.floor(entry.rank)}`).join();
  for (const link of cluster.links.values()) {
    const shares = heads.map(({ queue }) => queue.shareSeenFrom(link.name));
    const standing = shares.map((share) => share && Math.round(200 * dominantShare(share.elsewhere, share.keep)));
    link.tellDemand(link.view?.partition.count === 1 ? sizes : `${sizes} ${order} ${standing}`, () => ({
      least,
      heads: heads.map(({ entry: { job, rank, shape } }, index) => ({
        priority: job.priorityRank,
        rank,
        short: shape.isShort,
        share: shares[index],
      })),
    }));
  }
}
