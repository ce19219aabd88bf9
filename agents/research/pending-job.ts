import type { JobView } from "../plugins/api/global-master.ts";
import type { Cancel } from "../ports.ts";

/** A job stands in line for at most this many tasks at a time. */
const MAX_TASKS_IN_LINE = 10_000;

/** A job that a strategy has taken, while it has tasks to start. */
export class PendingJob {
  /** Its places in line, by the node or cell that holds them. */
  readonly places = new Map<string, number>();
  placeCount = 0;
  /** Set while the backlog helps: until the job has more starts than this. */
  helpedAtStarts: number | undefined;
  /** When it last had a task started, or else began to wait. */
  servedAtMs = 0;
  cancelWatch: Cancel | undefined;

  constructor(
    readonly job: JobView,
    readonly short: boolean,
  ) {}

  /** How many of its tasks need a place. */
  get unplacedCount(): number {
    return Math.max(0, Math.min(MAX_TASKS_IN_LINE, this.job.startableCount) - this.placeCount);
  }

  add(holder: string, count: number): void {
    this.places.set(holder, (this.places.get(holder) ?? 0) + count);
    this.placeCount += count;
  }

  /** Gives how many there were to remove. */
  remove(holder: string, most = Number.POSITIVE_INFINITY): number {
    const held = this.places.get(holder) ?? 0;
    const count = Math.min(held, most);
    if (count < held) this.places.set(holder, held - count);
    else this.places.delete(holder);
    this.placeCount -= count;
    return count;
  }
}
