import { isShort, rankOf } from "../../../policy/order.ts";
import { type Resources, withSize } from "../../../protocol/resources.ts";
import { type Needs, needsOf, rankOfPriority } from "../../../protocol/spec/job.ts";
import type { Policy } from "../../../protocol/spec/settings.ts";
import type { QueuedJob } from "../queue/queued-job.ts";
import { type Fits, RankedTree, type TreeEntry } from "./ranked-tree.ts";

/** Jobs that differ only in their CPU and memory. */
export interface JobShape {
  readonly key: string;
  readonly needs: Needs;
  readonly isShort: boolean;
  readonly jobs: RankedTree<BacklogEntry>;
}

export interface BacklogEntry {
  readonly job: QueuedJob;
  readonly shape: JobShape;
  readonly rank: number;
  /** It fitted nowhere when last tried, so only room that has appeared since can take it. */
  readonly isBlocked: boolean;
}

export type ShapeFits = (shape: JobShape, cpuMillis: number, memoryBytes: number) => boolean;

/** One queue's waiting jobs, in order. No event looks at more of them than it can start. */
export class Backlog {
  private readonly shapes = new Map<string, JobShape>();
  private readonly entries = new Map<QueuedJob, TreeEntry<BacklogEntry>>();

  constructor(
    private readonly policy: Policy,
    private readonly random: () => number,
    private readonly changed: () => void,
  ) {}

  get size(): number {
    return this.entries.size;
  }

  /** The rank of the highest priority that waits. */
  get highestPriority(): number {
    let rank = Number.POSITIVE_INFINITY;
    for (const { needs } of this.shapes.values()) rank = Math.min(rank, rankOfPriority(needs.priority));
    return rank;
  }

  /** Puts the job where it now belongs, or takes it out if it has nothing to start. */
  update(job: QueuedJob, isBlocked?: boolean): void {
    if (job.startableCount === 0) {
      this.remove(job);
      return;
    }
    const { policy } = this;
    const { estimateMs, spec, submittedAtMs, unfinishedCount: remainingTasks } = job;
    const { cpuMillis, memoryBytes } = spec.task.resources;
    const short = isShort(policy, estimateMs);
    const rank = rankOf(policy, { submittedAtMs, remainingTasks, cpuMillis, estimateMs });
    const earlier = this.entries.get(job)?.item;
    const isSameShape = earlier?.shape.isShort === short;
    isBlocked ??= isSameShape && earlier.isBlocked;
    if (isSameShape && earlier.rank === rank && earlier.isBlocked === isBlocked) return;
    const shape = isSameShape ? earlier.shape : this.shapeOf(job, short);
    this.remove(job);
    // A job that has not been tried has no size here, so that every search finds it.
    const entry = {
      item: { job, shape, rank, isBlocked },
      rank,
      serial: job.serial,
      cpuMillis: isBlocked ? cpuMillis : 0,
      memoryBytes: isBlocked ? memoryBytes : 0,
    };
    shape.jobs.insert(entry);
    this.shapes.set(shape.key, shape);
    this.entries.set(job, entry);
    this.changed();
  }

  remove(job: QueuedJob): void {
    const entry = this.entries.get(job);
    if (!entry) return;
    const { shape } = entry.item;
    this.entries.delete(job);
    shape.jobs.remove(entry);
    if (!shape.jobs.least) this.shapes.delete(shape.key);
    this.changed();
  }

  /** Of each shape, the first jobs that have not been tried or that `fits`. */
  heads(fits: ShapeFits, perShape = 1): BacklogEntry[] {
    const heads: BacklogEntry[] = [];
    for (const shape of this.shapes.values()) {
      const isWanted: Fits = (cpuMillis, memoryBytes) => cpuMillis === 0 || fits(shape, cpuMillis, memoryBytes);
      for (const { item } of shape.jobs.first(isWanted, perShape)) heads.push(item);
    }
    return heads;
  }

  /** For each shape, a size that none of its jobs is under. */
  leastSizes(): Resources[] {
    return [...this.shapes.values()].flatMap(({ jobs }) => jobs.least ?? []);
  }

  countAhead(job: QueuedJob): number {
    const { rank = 0, serial = 0 } = this.entries.get(job) ?? {};
    let count = 0;
    for (const other of this.entries.values()) {
      const order = other.item.job.priorityRank - job.priorityRank || other.rank - rank || other.serial - serial;
      if (order < 0) count++;
    }
    return count;
  }

  private shapeOf(job: QueuedJob, short: boolean): JobShape {
    const key = `${short} ${job.shapeKey}`;
    return (
      this.shapes.get(key) ?? {
        key,
        needs: needsOf(job.spec.task),
        isShort: short,
        jobs: new RankedTree<BacklogEntry>(this.random),
      }
    );
  }
}

export function sizedNeeds({ needs }: JobShape, cpuMillis: number, memoryBytes: number): Needs {
  const { constraints, priority, requires, resources } = needs;
  return { constraints, priority, requires, resources: withSize(resources, cpuMillis, memoryBytes) };
}
