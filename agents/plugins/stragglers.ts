import { stragglerAfterMs } from "../../policy/failures.ts";
import { openStaysOf } from "../../protocol/ledger/records.ts";
import type { JobView, MasterContext, MasterPlugin, MasterSteps, TaskView } from "./api/global-master.ts";

const CHECK_EVERY_MS = 1_000;
const MAX_COPIES = 3;

/** `copyStragglersAfter`: Fuxi's speculative copies of a job's last tasks, when those run far longer than the others. */
export class Stragglers implements MasterPlugin {
  private readonly watched = new WeakSet<JobView>();

  constructor(private readonly context: MasterContext) {}

  onAttemptEnded({ job }: TaskView, outcome: "succeeded" | "failed"): undefined {
    const normalMs = job.spec.copyStragglersAfterMs;
    if (outcome !== "succeeded" || normalMs === undefined || this.watched.has(job)) return;
    this.watched.add(job);
    this.checkLater(job, normalMs);
  }

  private checkLater(job: JobView, normalMs: number): void {
    this.context.afterIn(job.queue, CHECK_EVERY_MS, () => this.check(job, normalMs));
  }

  private *check(job: JobView, normalMs: number): MasterSteps {
    if (job.record.end) return;
    const { count } = job.spec;
    const afterMs = stragglerAfterMs({ count, done: count - job.unfinishedCount, meanMs: job.meanMs ?? 0 }, normalMs);
    if (afterMs !== undefined) yield* copyStartedBefore(job, this.context.wallMs() - afterMs);
    this.checkLater(job, normalMs);
  }
}

function* copyStartedBefore(job: JobView, wallMs: number): MasterSteps {
  for (const task of job.queue.active) {
    const stays = task.job === job && !task.wantsCopy ? openStaysOf(task.record) : [];
    const isStraggling = stays.every(({ startedAtMs }) => startedAtMs !== undefined && startedAtMs < wallMs);
    if (stays.length > 0 && stays.length < MAX_COPIES && isStraggling) yield { type: "copy", task };
  }
}
