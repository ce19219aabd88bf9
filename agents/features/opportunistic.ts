import { isInTheWay } from "../../policy/opportunistic.ts";
import { loadOf } from "../../policy/score.ts";
import { refusalOf } from "../../policy/verdict.ts";
import type { Message, MessageOf } from "../../protocol/envelope.ts";
import type { NodeView } from "../../protocol/node-view.ts";
import { NO_RESOURCES, type Resources, subtract } from "../../protocol/resources.ts";
import type { Scope } from "../common/scope.ts";
import type { CellLink } from "../global-master/cell-link.ts";
import type { ViewedNode } from "../global-master/cell-view.ts";
import type { OwnedQueue } from "../global-master/owned-queue.ts";
import type { GlobalParts } from "../global-master/parts.ts";
import type { QueuedJob } from "../global-master/queued-job.ts";
import type { Feed } from "../local-master/feed.ts";
import type { CellNode, NodeChange } from "../local-master/roster.ts";
import type { NodeParts } from "../node/parts.ts";
import type { Resident } from "../node/residents.ts";
import type { CellExtension } from "../strategies/seam.ts";
import type { MasterFeature, NodeFeature } from "./seam.ts";

/** Bounds the cost of one event. Jobs further back wait for their turn. */
const MOST_JOBS_TRIED = 64;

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
      else if (++misses >= MOST_JOBS_TRIED) break;
    }
    if (this.isWanted === this.waiting.size > 0) return;
    this.isWanted = !this.isWanted;
    for (const link of cluster.links.values()) link.send({ type: "IdleRoomDemand", isWanted: this.isWanted });
  }

  /** One task for each node in turn, until none has room. */
  private fill({ attempts }: OwnedQueue, job: QueuedJob, nodes: readonly ViewedNode[]): void {
    const barred = attempts.defences.avoidedBy(job, undefined);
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

/** At a local master: passes on each change of use at once, to the global masters that wait for idle room. */
export class IdleRoomFeed implements CellExtension {
  private readonly wanting = new Set<Feed>();

  receive(feed: Feed, message: Message): void {
    if (message.type !== "IdleRoomDemand") return;
    if (message.isWanted) this.wanting.add(feed);
    else this.wanting.delete(feed);
    feed.sendSoon();
  }

  nodeChanged(node: CellNode, change: NodeChange): void {
    if (change === "taken") return;
    for (const feed of this.wanting) {
      feed.changed.add(node);
      feed.sendSoon();
    }
  }

  dismissed(feed: Feed): void {
    this.wanting.delete(feed);
  }
}

/** At a node: evicts opportunistic tasks, youngest first, as soon as regular work needs their room. */
export class OpportunisticEvictor implements NodeFeature {
  constructor(private readonly node: NodeParts) {}

  started(): void {
    this.changed();
  }

  changed(): void {
    const { occupancy, residents } = this.node;
    if (!occupancy.view.opportunistic?.cpuMillis) return;
    const all = residents.all();
    // A task that has just started counts at its request. For CPU, where opportunistic tasks have the lowest weight,
    // that guess can wait for a measurement; for memory it cannot.
    const measuredOf = ({ footprint, terms }: Resident): Resources => {
      const used = footprint?.used ?? NO_RESOURCES;
      return terms.use ? used : { ...used, cpuMillis: 0 };
    };
    const cpuMillis = all.reduce((sum, resident) => sum + measuredOf(resident).cpuMillis, 0);
    let view: NodeView = { ...occupancy.view, used: { ...occupancy.view.used, cpuMillis } };
    const lodgers = all.filter(({ footprint }) => footprint?.opportunistic);
    lodgers.sort(
      (left, right) => Number(right.isStopping) - Number(left.isStopping) || right.startedAtMs - left.startedAtMs,
    );
    for (const lodger of lodgers) {
      const used = measuredOf(lodger);
      const { resources: opportunistic } = lodger.assignment.spec;
      if (!lodger.isStopping) {
        if (!isInTheWay(view, opportunistic, used)) continue;
        residents.stop(lodger, "evicted");
      }
      const remaining = subtract(view.opportunistic ?? NO_RESOURCES, opportunistic);
      view = { ...view, used: subtract(view.used, used), opportunistic: remaining };
    }
  }
}
