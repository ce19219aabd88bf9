import { isFinal } from "../../protocol/ledger/records.ts";
import { outcomeOf } from "../../protocol/stay.ts";
import type { Timeline } from "../../simulator/timeline.ts";
import { CHECKS_PER_TIMEOUT, firstWaiting, isStale, meets } from "../checks/progress.ts";
import type { Facts } from "../facts/facts.ts";
import type { FaultLog } from "../facts/fault-log.ts";
import { isLasting, type JobFacts, type MachineFacts } from "../facts/types.ts";

const MIN_CHECK_INTERVAL_MS = 1_000;
/** This many lost runs with no result between them count as a livelock. */
const MAX_LOST_RUNS = 1_000;

export interface EndRules {
  /** How long services are left to react to the last step. */
  readonly settleMs: number;
  readonly timeoutMs: number;
  /** Whether the user still waits for a write or a command. */
  isUserBusy(): boolean;
}

/** `stalled`: work is waiting and nothing happens. `livelock`: tasks keep losing their runs, and none ends. */
export type EndReason = "finished" | "stalled" | "livelock";

/** Decides when a run without `until` is over: every batch task has ended or can never start. */
export class EndDetector {
  finishedTasks = 0;
  private reason: EndReason | undefined;
  private runningBatch = 0;
  private activeAtMs = 0;
  private progressAtMs = 0;
  private lostRuns = 0;

  constructor(
    private readonly timeline: Timeline,
    private readonly facts: Facts,
    private readonly faultLog: FaultLog,
    private readonly rules: EndRules,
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

  /** The last event has been played. */
  begin(): void {
    this.progress();
    this.check();
  }

  /** Cheap enough to ask after every event. */
  get verdict(): EndReason | undefined {
    const { openJobs, claimCount } = this.facts;
    return claimCount === 0 && openJobs.size === 0 && !this.rules.isUserBusy() ? "finished" : this.reason;
  }

  private progress(): void {
    this.activeAtMs = this.facts.nowMs;
    this.progressAtMs = this.facts.nowMs;
    this.lostRuns = 0;
  }

  private check(): void {
    const { nowMs, claimCount } = this.facts;
    const { settleMs, timeoutMs } = this.rules;
    const quietMs = nowMs - Math.max(this.activeAtMs, this.faultLog.disturbedAtMs);
    if (this.lostRuns > MAX_LOST_RUNS + 10 * this.runningBatch && nowMs - this.progressAtMs > timeoutMs) {
      this.reason = "livelock";
    } else if (this.runningBatch === 0) {
      // The progress check must have had time to judge what is waiting.
      if (quietMs > timeoutMs * (1 + 2 / CHECKS_PER_TIMEOUT)) this.reason = "stalled";
      else if ((claimCount === 0 || quietMs >= settleMs) && this.isSettled()) this.reason = "finished";
    }
    this.timeline.after(Math.min(Math.max(MIN_CHECK_INTERVAL_MS, quietMs / 8), settleMs), () => this.check());
  }

  private isSettled(): boolean {
    if (this.rules.isUserBusy()) return false;
    const hosts = [...this.facts.hosts.values()];
    const isJobSettled = (job: JobFacts): boolean => {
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
      [...this.facts.openJobs].every(isJobSettled) &&
      hosts.every(
        ({ stays, reservations }) =>
          !reservations?.size && [...stays].every((stay) => stay.haltedAtMs === undefined && !isStale(stay)),
      )
    );
  }
}
