import { AVOID_MS, BAR_MS, FAILURES_TO_BAR_FOR_JOB, mostBarred, stragglerAfterMs } from "../../../policy/failures.ts";
import { refusalWhenForced } from "../../../policy/verdict.ts";
import type { StayRecord } from "../../../protocol/ledger/records.ts";
import type { OwnedQueue } from "./owned-queue.ts";
import type { QueuedJob, Task } from "./queued-job.ts";
import { openStaysOf } from "./task-history.ts";

const STRAGGLER_CHECK_MS = 1_000;
const MAX_COPIES = 3;
const NO_NODES: readonly string[] = [];

interface Suspicions {
  readonly failuresInARow: Map<string, number>;
  /** Each barred node, and its cell until that has been told. */
  readonly barred: Map<string, string | undefined>;
}

/** Fuxi's defences against nodes that are sick but still answer: bars from narrow to wide, and straggler copies. */
export class Blocklist {
  private readonly suspicions = new WeakMap<QueuedJob, Suspicions>();
  private readonly watched = new WeakSet<QueuedJob>();

  constructor(private readonly queue: OwnedQueue) {}

  barredFor(job: QueuedJob): string[] {
    return [...(this.suspicions.get(job)?.barred.keys() ?? [])];
  }

  /** The nodes to keep off, unless they are all that the task could run on. A copy always keeps off its original's. */
  avoidedBy(job: QueuedJob, task: Task | undefined): readonly string[] {
    if (!task && !this.suspicions.has(job)) return NO_NODES;
    const copied = task?.wantsCopy ? openStaysOf(task.record).flatMap(({ node }) => node ?? []) : [];
    const avoid = [...this.barredFor(job), ...(task?.avoid ?? []), ...copied];
    if (avoid.length === 0) return avoid;
    const { cluster } = this.queue.master;
    const hasChoice = cluster.hasNode((node) => !avoid.includes(node.name) && !refusalWhenForced(node, job.spec.task));
    return hasChoice ? avoid : copied;
  }

  learn(task: Task, { node, cell }: StayRecord, outcome: "succeeded" | "failed"): void {
    const { job } = task;
    if (outcome === "succeeded") this.watchForStragglers(job);
    if (node === undefined || !this.queue.master.settings.policy.barFailingNodes) return;
    if (outcome === "failed") this.blame(task, node, cell);
    else this.suspicions.get(job)?.failuresInARow.delete(node);
    // A job that fails everywhere says nothing about a node.
    if (outcome === "succeeded" || job.counts.succeeded > 0) this.tellCells(job);
  }

  private blame(task: Task, node: string, cell: string): void {
    const { scope, master } = this.queue;
    const { job } = task;
    if (task.record.failures < job.spec.retries || job.spec.task.type === "service") {
      const avoid = [...(task.avoid ?? []), node];
      task.avoid = avoid;
      scope.clock.after(AVOID_MS, () => {
        if (task.avoid === avoid) task.avoid = undefined;
        master.dispatchSoon();
      });
    }
    const suspicions = this.suspicions.get(job) ?? { failuresInARow: new Map(), barred: new Map() };
    this.suspicions.set(job, suspicions);
    const { failuresInARow, barred } = suspicions;
    const failures = (failuresInARow.get(node) ?? 0) + 1;
    failuresInARow.set(node, failures);
    if (failures < FAILURES_TO_BAR_FOR_JOB || barred.has(node)) return;
    if (barred.size >= mostBarred(master.cluster.nodeCount)) return;
    barred.set(node, cell);
    scope.clock.after(BAR_MS, () => {
      barred.delete(node);
      failuresInARow.delete(node);
      master.dispatchSoon();
    });
  }

  private tellCells(job: QueuedJob): void {
    const barred = this.suspicions.get(job)?.barred;
    for (const [node, cell] of barred ?? []) {
      if (cell === undefined) continue;
      this.queue.master.cluster.links.get(cell)?.send({ type: "NodeSuspicion", node, job: job.id });
      barred?.set(node, undefined);
    }
  }

  private watchForStragglers(job: QueuedJob): void {
    const normalMs = job.spec.copyStragglersAfterMs;
    if (normalMs === undefined || this.watched.has(job)) return;
    this.watched.add(job);
    const check = (): void => {
      if (job.record.end) return;
      this.copyStragglers(job, normalMs);
      this.queue.scope.clock.after(STRAGGLER_CHECK_MS, check);
    };
    this.queue.scope.clock.after(STRAGGLER_CHECK_MS, check);
  }

  private copyStragglers(job: QueuedJob, normalMs: number): void {
    const { queue } = this;
    const { count } = job.spec;
    const afterMs = stragglerAfterMs({ count, done: count - job.unfinishedCount, meanMs: job.meanMs ?? 0 }, normalMs);
    if (afterMs === undefined) return;
    const latestStartMs = queue.scope.clock.wallMs() - afterMs;
    for (const task of queue.active) {
      const stays = task.job === job && !task.wantsCopy ? openStaysOf(task.record) : [];
      const isStraggling = stays.every(({ startedAtMs }) => startedAtMs !== undefined && startedAtMs < latestStartMs);
      if (stays.length === 0 || stays.length >= MAX_COPIES || !isStraggling) continue;
      task.wantsCopy = true;
      job.change(task, task.record);
      queue.review(job);
    }
  }
}
