import { isReady, type StayRecord } from "../../protocol/ledger/records.ts";
import { compareEpochs, type Epoch } from "../../protocol/stay.ts";
import type { Envelope } from "../../protocol/wire/envelope.ts";
import type { Scope } from "../common/scope.ts";
import { DISRUPTION_REQUEST_EVERY_MS } from "../common/timeouts.ts";
import type { OwnedQueue } from "../global-master/queue/owned-queue.ts";
import type { QueuedJob, Task } from "../global-master/queue/queued-job.ts";
import type { MasterFeature } from "./api/global-master.ts";

/** A task that is still up this long after its grace period is taken to be staying after all. */
const GOING_DOWN_MS = 60_000;

/** At the owner of a queue: knows which of a service's tasks serve, and grants such leave while enough do. */
export class DisruptionBudget implements MasterFeature {
  /** Stays that have been told or allowed to go, which their records do not show yet. */
  private readonly going = new WeakMap<Task, { epoch: Epoch; untilMs: number }>();
  /** An earlier owner may have let a task go, which shows once its grace period is over. */
  private readonly unsureUntilMs = new WeakMap<QueuedJob, number>();

  constructor(private readonly scope: Scope) {}

  /** The stay in which the task serves, if it does and is expected to go on. */
  servingStayOf(task: Task): StayRecord | undefined {
    const going = this.going.get(task);
    const isGoing = (stay: Epoch): boolean =>
      going !== undefined && going.untilMs > this.scope.clock.nowMs() && compareEpochs(going.epoch, stay) === 0;
    return task.record.stays.find((stay) => isReady(stay) && !isGoing(stay));
  }

  servingCountOf(job: QueuedJob): number {
    return [...job.tasks.values()].filter((task) => this.servingStayOf(task)).length;
  }

  expectDown(task: Task, epoch: Epoch): void {
    this.going.set(task, { epoch, untilMs: this.scope.clock.nowMs() + task.job.spec.task.graceMs + GOING_DOWN_MS });
  }

  takenUp(_: OwnedQueue, job: QueuedJob): void {
    const { maxUnavailable, graceMs } = job.spec.task;
    if (maxUnavailable === undefined || job.tasks.size === 0) return;
    this.unsureUntilMs.set(job, this.scope.clock.nowMs() + graceMs + DISRUPTION_REQUEST_EVERY_MS);
  }

  receiveForQueue({ jobs, scope }: OwnedQueue, { from, id, message }: Envelope): void {
    if (message.type !== "DisruptionRequest") return;
    const { stay } = message;
    const job = jobs.get(stay.job);
    const task = job?.tasks.get(stay.index);
    if (!job || !task || scope.clock.nowMs() < (this.unsureUntilMs.get(job) ?? Number.NEGATIVE_INFINITY)) return;
    const downCount = job.spec.count - this.servingCountOf(job);
    if (this.servingStayOf(task) && downCount >= (job.spec.task.maxUnavailable ?? 1)) return;
    this.expectDown(task, stay);
    scope.post(from, { type: "DisruptionGrant", stay }, id);
  }

  noteOn(_: OwnedQueue, job: QueuedJob): string | undefined {
    const { count, task } = job.spec;
    if ((!task.health && task.maxUnavailable === undefined) || job.isCancelled || !job.record.released)
      return undefined;
    const readyCount = this.servingCountOf(job);
    const isAtLimit = count - readyCount >= (task.maxUnavailable ?? Number.POSITIVE_INFINITY);
    const limit = isAtLimit ? `, so moves that would stop one wait (maxUnavailable: ${task.maxUnavailable})` : "";
    return `${readyCount} of ${count} tasks ${readyCount === 1 ? "is" : "are"} ready${limit}`;
  }
}
