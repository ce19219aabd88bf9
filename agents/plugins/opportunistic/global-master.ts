import { loadOf } from "../../../policy/score.ts";
import { refusalOf } from "../../../policy/verdict.ts";
import type { JobSpec } from "../../../protocol/spec/job.ts";
import type { MessageOf } from "../../../protocol/wire/envelope.ts";
import type {
  CellView,
  ClusterNodeView,
  JobView,
  MasterAction,
  MasterActions,
  MasterContext,
  MasterPlugin,
  MasterSteps,
  PlacementRules,
} from "../api/global-master.ts";

/** Bounds the cost of one event. Jobs further back wait for their turn. */
const MAX_JOBS_TRIED = 64;

/** At a global master: starts opportunistic jobs, oldest first, on the least loaded nodes with idle room. */
export class OpportunisticPlacer implements MasterPlugin {
  private readonly waiting = new Set<JobView>();
  private readonly touched = new Set<ClusterNodeView>();
  private hasNewJob = false;
  private isWanted = false;
  private readonly placeSoon: () => void;

  constructor(private readonly context: MasterContext) {
    // A moment after the dispatcher, so that regular work has first taken what it can.
    this.placeSoon = context.batched(() => this.place(), 1);
  }

  placementOf({ task }: JobSpec): PlacementRules | undefined {
    return task.opportunistic ? { mode: "match", skipsStrategy: true } : undefined;
  }

  claims({ spec }: JobView): boolean {
    return spec.task.opportunistic === true;
  }

  onRequeue(job: JobView): undefined {
    if (!this.claims(job) || job.startableCount === 0 || this.waiting.has(job)) return;
    this.waiting.add(job);
    this.hasNewJob = true;
    this.placeSoon();
  }

  noteOn({ spec, tasks, record }: JobView): string | undefined {
    if (!spec.task.opportunistic) return undefined;
    let evictions = 0;
    for (const task of tasks.values())
      evictions += task.record.stays.filter(({ ending }) => ending?.cause === "evicted").length;
    const rule = `it is opportunistic, so it ${record.end ? "ran" : "runs"} only in idle room`;
    return evictions > 0 ? `${rule}, and has given way ${evictions === 1 ? "once" : `${evictions} times`}` : rule;
  }

  onCellJoined(cell: CellView): MasterActions {
    return this.isWanted ? [this.demandTo(cell)] : undefined;
  }

  onCellUpdated(cell: CellView, { nodes }: MessageOf<"CellUpdate">): undefined {
    if (this.waiting.size === 0) return;
    for (const node of nodes.flatMap(({ slot }) => cell.nodes[slot] ?? [])) this.touched.add(node);
    this.placeSoon();
  }

  private demandTo({ name }: CellView): MasterAction {
    return { type: "sendToCell", cell: name, message: { type: "IdleRoomDemand", isWanted: this.isWanted } };
  }

  private *place(): MasterSteps {
    const { cluster } = this.context;
    const nodes = this.hasNewJob
      ? cluster.nodesWhere(() => true)
      : [...this.touched].filter(({ cell }) => cell.isConnected);
    nodes.sort((left, right) => loadOf(left.view) - loadOf(right.view));
    this.touched.clear();
    this.hasNewJob = false;
    let misses = 0;
    for (const job of this.waiting) {
      if (job.queue.isServing) yield* fill(job, nodes);
      if (!job.queue.isServing || job.startableCount === 0) this.waiting.delete(job);
      else if (++misses >= MAX_JOBS_TRIED) break;
    }
    if (this.isWanted === this.waiting.size > 0) return;
    this.isWanted = !this.isWanted;
    for (const cell of cluster.cells) yield this.demandTo(cell);
  }
}

/** One task for each node in turn, until none has room. */
function* fill(job: JobView, nodes: readonly ClusterNodeView[]): MasterSteps {
  const barred = job.queue.avoidedBy(job);
  for (let open = nodes; open.length > 0; ) {
    const used: ClusterNodeView[] = [];
    for (const node of open) {
      if (job.startableCount === 0) return;
      if (barred.includes(node.view.name) || refusalOf(node.view, job.spec.task)) continue;
      yield { type: "launch", job, node };
      used.push(node);
    }
    open = used;
  }
}
