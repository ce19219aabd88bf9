import { isFinal } from "../../protocol/ledger/records.ts";
import { outcomeOf } from "../../protocol/stay.ts";
import type { Timeline } from "../../simulator/timeline.ts";
import { firstWaiting, isLeftOver, LOOKS_PER_PATIENCE, meets } from "../checks/progress.ts";
import type { Facts } from "../facts/facts.ts";
import type { Troubles } from "../facts/troubles.ts";
import { isLasting, type JobFacts, type MachineFacts } from "../facts/types.ts";

const SOONEST_LOOK_MS = 1_000;
/** With no result between them, this many lost runs mean that the tasks go round in circles. */
const MAX_LOST_RUNS = 1_000;

export interface EndingRules {
  /** How long services are left to react to the last step. */
  readonly settleMs: number;
  readonly patienceMs: number;
  /** Whether the user still waits for a write or a command. */
  isUserBusy(): boolean;
}

/** `stalled`: work is waiting and nothing happens. `circling`: tasks keep losing their runs, and none ends. */
export type Reason = "finished" | "stalled" | "circling";

/** Decides when a run without `until` is over: every batch task has ended or can never start. */
export class Ending {
  finishedTasks = 0;
  private reason: Reason | undefined;
  private runningBatch = 0;
  private activeAtMs = 0;
  private progressAtMs = 0;
  private lostRuns = 0;

  constructor(
    private readonly timeline: Timeline,
    private readonly facts: Facts,
    private readonly troubles: Troubles,
    private readonly rules: EndingRules,
  ) {
    facts.on("started", ({ spec, task, isStill }) => {
      if (!isLasting(spec) && !isStill) this.runningBatch++;
      if (task.stays.length === 1) this.progress();
    });
    facts.on("changed", ({ spec, isStill }, before) => {
      if (isLasting(spec) || isStill === before.isStill) return;
      this.runningBatch += isStill ? -1 : 1;
      this.activeAtMs = facts.nowMs;
    });
    facts.on("ended", ({ spec, isStill }, ending) => {
      if (isLasting(spec)) return;
      if (!isStill) this.runningBatch--;
      this.activeAtMs = facts.nowMs;
      const outcome = outcomeOf(ending);
      if (outcome !== "failed" && (outcome !== "migrated" || spec.migration === "restart")) this.lostRuns++;
    });
    facts.on("recordingTask", (task, { state }) => {
      if (!isFinal(state) || state === task.record?.state) return;
      this.finishedTasks++;
      this.progress();
    });
  }

  /** The last cue has been played. */
  begin(): void {
    this.progress();
    this.look();
  }

  /** Cheap enough to ask after every event. */
  get verdict(): Reason | undefined {
    const { openJobs, claimCount } = this.facts;
    return claimCount === 0 && openJobs.size === 0 && !this.rules.isUserBusy() ? "finished" : this.reason;
  }

  private progress(): void {
    this.activeAtMs = this.facts.nowMs;
    this.progressAtMs = this.facts.nowMs;
    this.lostRuns = 0;
  }

  private look(): void {
    const { nowMs, claimCount } = this.facts;
    const { settleMs, patienceMs } = this.rules;
    const quietMs = nowMs - Math.max(this.activeAtMs, this.troubles.disturbedAtMs);
    if (this.lostRuns > MAX_LOST_RUNS + 10 * this.runningBatch && nowMs - this.progressAtMs > patienceMs) {
      this.reason = "circling";
    } else if (this.runningBatch === 0) {
      // The progress check must have had time to judge what is waiting.
      if (quietMs > patienceMs * (1 + 2 / LOOKS_PER_PATIENCE)) this.reason = "stalled";
      else if ((claimCount === 0 || quietMs >= settleMs) && this.isAtRest()) this.reason = "finished";
    }
    this.timeline.after(Math.min(Math.max(SOONEST_LOOK_MS, quietMs / 8), settleMs), () => this.look());
  }

  private isAtRest(): boolean {
    if (this.rules.isUserBusy()) return false;
    const hosts = [...this.facts.hosts.values()];
    const canRest = (job: JobFacts): boolean => {
      if (job.cancelRequested || job.isCancelled || job.parents.some(({ end }) => end && end !== "succeeded"))
        return false;
      if (job.parents.some(({ end }) => !end)) return true;
      const index = firstWaiting(job);
      if (index < 0) return isLasting(job.spec.task);
      const { task: spec } = job.spec;
      const couldTake = (host: MachineFacts): boolean =>
        meets(host, spec) && !this.facts.capabilityMissingAt(host.name, spec);
      return job.tasks[index]?.record?.state !== "running" && !hosts.some(couldTake);
    };
    return (
      [...this.facts.openJobs].every(canRest) &&
      hosts.every(
        ({ stays, reservations }) =>
          !reservations?.size && [...stays].every((stay) => stay.haltedAtMs === undefined && !isLeftOver(stay)),
      )
    );
  }
}
