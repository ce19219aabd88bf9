import type { Envelope } from "../../../protocol/wire/envelope.ts";
import { DISRUPTION_REQUEST_EVERY_MS } from "../../common/timeouts.ts";
import type { JobView, MasterContext, MasterPlugin, MasterSteps, QueueView } from "../api/global-master.ts";
import type { Availability } from "./availability.ts";

/** `maxUnavailable`: permits a node to stop one of a service's tasks for a move, while enough others serve. */
export class DisruptionBudget implements MasterPlugin {
  /** An earlier owner may have let a task go, which shows once its grace period is over. */
  private readonly unsureUntilMs = new WeakMap<JobView, number>();

  constructor(
    private readonly clock: Pick<MasterContext, "nowMs">,
    private readonly availability: Availability,
  ) {}

  onJobLoaded(job: JobView): undefined {
    const { maxUnavailable, graceMs } = job.spec.task;
    if (maxUnavailable === undefined || job.tasks.size === 0) return;
    this.unsureUntilMs.set(job, this.clock.nowMs() + graceMs + DISRUPTION_REQUEST_EVERY_MS);
  }

  *onQueueMessage({ jobs }: QueueView, { from, id, message }: Envelope): MasterSteps {
    if (message.type !== "DisruptionRequest") return;
    const { stay } = message;
    const job = jobs.get(stay.job);
    const task = job?.tasks.get(stay.index);
    if (!job || !task || this.clock.nowMs() < (this.unsureUntilMs.get(job) ?? Number.NEGATIVE_INFINITY)) return;
    const downCount = job.spec.count - this.availability.servingCountOf(job);
    if (this.availability.servingStayOf(task) && downCount >= (job.spec.task.maxUnavailable ?? 1)) return;
    this.availability.expectDown(task, stay);
    yield { type: "post", to: from, message: { type: "DisruptionGrant", stay }, id };
  }

  noteOn(job: JobView): string | undefined {
    const { count, task } = job.spec;
    if ((!task.health && task.maxUnavailable === undefined) || job.isCancelled || !job.record.released)
      return undefined;
    const readyCount = this.availability.servingCountOf(job);
    const isAtLimit = count - readyCount >= (task.maxUnavailable ?? Number.POSITIVE_INFINITY);
    const limit = isAtLimit ? `, so moves that would stop one wait (maxUnavailable: ${task.maxUnavailable})` : "";
    return `${readyCount} of ${count} tasks ${readyCount === 1 ? "is" : "are"} ready${limit}`;
  }
}
