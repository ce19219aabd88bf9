import { isReady, type StayRecord } from "../../../protocol/ledger/records.ts";
import { compareEpochs, type Epoch } from "../../../protocol/stay.ts";
import type { JobView, MasterContext, TaskView } from "../api/global-master.ts";

/** A task that is still up this long after its grace period is taken to be staying after all. */
const GOING_DOWN_MS = 60_000;

interface Disruption {
  readonly epoch: Epoch;
  readonly untilMs: number;
  /** The record of the stay when it was last told to stop. */
  readonly evicted: StayRecord | undefined;
}

/** Which of a service's tasks serve, and are expected to go on. */
export class Availability {
  /** Stays that have been told or allowed to go, which their records do not show yet. */
  private readonly disruptions = new WeakMap<TaskView, Disruption>();

  constructor(private readonly clock: Pick<MasterContext, "nowMs">) {}

  servingStayOf(task: TaskView): StayRecord | undefined {
    const going = this.disruptions.get(task);
    const isGoing = (stay: Epoch): boolean =>
      going !== undefined && going.untilMs > this.clock.nowMs() && compareEpochs(going.epoch, stay) === 0;
    return task.record.stays.find((stay) => isReady(stay) && !isGoing(stay));
  }

  servingCountOf(job: JobView): number {
    return [...job.tasks.values()].filter((task) => this.servingStayOf(task)).length;
  }

  expectDown(task: TaskView, epoch: Epoch, evicted = this.disruptions.get(task)?.evicted): void {
    const untilMs = this.clock.nowMs() + task.job.spec.task.graceMs + GOING_DOWN_MS;
    this.disruptions.set(task, { epoch, untilMs, evicted });
  }

  /** False if the stay has been told to stop already, and has not reported since. */
  noteEviction(task: TaskView, stay: StayRecord): boolean {
    if (this.disruptions.get(task)?.evicted === stay) return false;
    this.expectDown(task, stay, stay);
    return true;
  }
}
