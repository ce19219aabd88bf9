import { AVOID_MS, BLOCKLIST_MS, FAILURES_TO_BLOCK_FOR_JOB, maxBlocklistedNodes } from "../../../policy/failures.ts";
import { refusalWhenForced } from "../../../policy/verdict.ts";
import { openStaysOf, type StayRecord } from "../../../protocol/ledger/records.ts";
import type { Policy } from "../../../protocol/spec/settings.ts";
import type { Scope } from "../../common/scope.ts";
import type { ClusterCache } from "../cells/cluster-cache.ts";
import type { QueuedJob, Task } from "./queued-job.ts";

const NO_NODES: readonly string[] = [];

interface Suspicions {
  readonly failuresInARow: Map<string, number>;
  /** Each barred node, and its cell until that has been told. */
  readonly barred: Map<string, string | undefined>;
}

/** Fuxi's blocklists for nodes that are sick but still answer: for one task, then for its job, then for the cell. */
export class Blocklist {
  private readonly suspicions = new WeakMap<QueuedJob, Suspicions>();

  constructor(
    private readonly scope: Scope,
    private readonly cluster: ClusterCache,
    private readonly policy: Policy,
    private readonly dispatchSoon: () => void,
  ) {}

  barredFor(job: QueuedJob): string[] {
    return [...(this.suspicions.get(job)?.barred.keys() ?? [])];
  }

  /** The nodes to keep off, unless they are all that the task could run on. A copy always keeps off its original's. */
  avoidedBy(job: QueuedJob, task: Task | undefined): readonly string[] {
    if (!task && !this.suspicions.has(job)) return NO_NODES;
    const copied = task?.wantsCopy ? openStaysOf(task.record).flatMap(({ node }) => node ?? []) : [];
    const avoid = [...this.barredFor(job), ...(task?.avoid ?? []), ...copied];
    if (avoid.length === 0) return avoid;
    const hasChoice = this.cluster.hasNode(
      (node) => !avoid.includes(node.name) && !refusalWhenForced(node, job.spec.task),
    );
    return hasChoice ? avoid : copied;
  }

  learn(task: Task, { node, cell }: StayRecord, outcome: "succeeded" | "failed"): void {
    const { job } = task;
    if (node === undefined || !this.policy.barFailingNodes) return;
    if (outcome === "failed") this.blame(task, node, cell);
    else this.suspicions.get(job)?.failuresInARow.delete(node);
    // A job that fails everywhere says nothing about a node.
    if (outcome === "succeeded" || job.counts.succeeded > 0) this.tellCells(job);
  }

  private blame(task: Task, node: string, cell: string): void {
    const { scope } = this;
    const { job } = task;
    if (task.record.failures < job.spec.retries || job.spec.task.type === "service") {
      const avoid = [...(task.avoid ?? []), node];
      task.avoid = avoid;
      scope.clock.after(AVOID_MS, () => {
        if (task.avoid === avoid) task.avoid = undefined;
        this.dispatchSoon();
      });
    }
    const suspicions = this.suspicions.get(job) ?? { failuresInARow: new Map(), barred: new Map() };
    this.suspicions.set(job, suspicions);
    const { failuresInARow, barred } = suspicions;
    const failures = (failuresInARow.get(node) ?? 0) + 1;
    failuresInARow.set(node, failures);
    if (failures < FAILURES_TO_BLOCK_FOR_JOB || barred.has(node)) return;
    if (barred.size >= maxBlocklistedNodes(this.cluster.nodeCount)) return;
    barred.set(node, cell);
    scope.clock.after(BLOCKLIST_MS, () => {
      barred.delete(node);
      failuresInARow.delete(node);
      this.dispatchSoon();
    });
  }

  private tellCells(job: QueuedJob): void {
    const barred = this.suspicions.get(job)?.barred;
    for (const [node, cell] of barred ?? []) {
      if (cell === undefined) continue;
      this.cluster.links.get(cell)?.send({ type: "NodeSuspicion", node, job: job.id });
      barred?.set(node, undefined);
    }
  }
}
