import { loadOf } from "../../../policy/score.ts";
import { refusalOf } from "../../../policy/verdict.ts";
import type { MessageOf } from "../../../protocol/wire/envelope.ts";
import type { Scope } from "../../common/scope.ts";
import type { CellLink } from "../../global-master/cells/cell-link.ts";
import type { ViewedNode } from "../../global-master/cells/cell-view.ts";
import type { GlobalParts } from "../../global-master/parts.ts";
import type { OwnedQueue } from "../../global-master/queue/owned-queue.ts";
import type { QueuedJob } from "../../global-master/queue/queued-job.ts";
import type { MasterFeature } from "../api/global-master.ts";

/** Bounds the cost of one event. Jobs further back wait for their turn. */
const MAX_JOBS_TRIED = 64;

/** At a global master: starts opportunistic jobs, oldest first, on the least loaded nodes with idle room. */
export class OpportunisticPlacer implements MasterFeature {
  private readonly waiting = new Map<QueuedJob, OwnedQueue>();
  private readonly touched = new Set<ViewedNode>();
  private hasNewJob = false;
  private isWanted = false;
  private readonly placeSoon: () => void;

  constructor(
    scope: Scope,
    private readonly master: GlobalParts,
  ) {
    // A moment after the dispatcher, so that regular work has first taken what it can.
    this.placeSoon = scope.batched(() => this.place(), 1);
  }

  review(queue: OwnedQueue, job: QueuedJob): boolean {
    if (!job.spec.task.opportunistic) return false;
    if (job.startableCount > 0 && !this.waiting.has(job)) {
      this.waiting.set(job, queue);
      this.hasNewJob = true;
      this.placeSoon();
    }
    return true;
  }

  noteOn(_: OwnedQueue, { spec, tasks, record }: QueuedJob): string | undefined {
    if (!spec.task.opportunistic) return undefined;
    let evictions = 0;
    for (const task of tasks.values())
      evictions += task.record.stays.filter(({ ending }) => ending?.cause === "evicted").length;
    const rule = `it is opportunistic, so it ${record.end ? "ran" : "runs"} only in idle room`;
    return evictions > 0 ? `${rule}, and has given way ${evictions === 1 ? "once" : `${evictions} times`}` : rule;
  }

  joined(link: CellLink): void {
    if (this.isWanted) link.send({ type: "IdleRoomDemand", isWanted: true });
  }

  updated({ view }: CellLink, { nodes }: MessageOf<"CellUpdate">): void {
    if (this.waiting.size === 0) return;
    for (const node of nodes.flatMap(({ slot }) => view?.nodes[slot] ?? [])) this.touched.add(node);
    this.placeSoon();
  }

  private place(): void {
    const { cluster } = this.master;
    const isCurrent = ({ cell }: ViewedNode): boolean => cluster.links.get(cell.name)?.view === cell;
    const nodes = this.hasNewJob ? cluster.nodesWhere(() => true) : [...this.touched].filter(isCurrent);
    nodes.sort((left, right) => loadOf(left.view) - loadOf(right.view));
    this.touched.clear();
    this.hasNewJob = false;
    let misses = 0;
    for (const [job, queue] of this.waiting) {
      if (queue.isServing) this.fill(queue, job, nodes);
      if (!queue.isServing || job.startableCount === 0) this.waiting.delete(job);
      else if (++misses >= MAX_JOBS_TRIED) break;
    }
    if (this.isWanted === this.waiting.size > 0) return;
    this.isWanted = !this.isWanted;
    for (const link of cluster.links.values()) link.send({ type: "IdleRoomDemand", isWanted: this.isWanted });
  }

  /** One task for each node in turn, until none has room. */
  private fill({ attempts }: OwnedQueue, job: QueuedJob, nodes: readonly ViewedNode[]): void {
    const barred = attempts.blocklist.avoidedBy(job, undefined);
    for (let open = nodes; open.length > 0 && job.startableCount > 0; ) {
      open = open.filter((node) => {
        if (job.startableCount === 0 || barred.includes(node.view.name) || refusalOf(node.view, job.spec.task))
          return false;
        attempts.launch(job.takeNext(), node, []);
        return true;
      });
    }
  }
}
