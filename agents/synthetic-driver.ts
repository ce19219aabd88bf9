import type { Resources } from "../protocol/resources.ts";
import {
  type Assignment,
  type Ending,
  type MoveCost,
  type StayId,
  type StopReason,
  stayKey,
  type TaskId,
} from "../protocol/stay.ts";
import { StayMap } from "../protocol/stay-map.ts";
import type { Driver, DriverListener, Prepared, Ticket, Transferred } from "./driver.ts";
import type { Cancel, Clock } from "./ports.ts";
import { RUNNING } from "./stay-lifecycle.ts";
import { Run, type RunHost } from "./synthetic-driver/run.ts";

/** How long a change of use takes to show in the measurements. */
export const MEASURE_DELAY_MS = 1_000;
const LINK_CHECK_MS = 1_000;

const stayOfRun = ({ assignment }: Run): StayId => assignment.stay;
const itself = (stay: StayId): StayId => stay;

/** The same object from a stay's start to its end. */
export interface SyntheticStay {
  readonly assignment: Assignment;
  /** What it would use if it were not throttled. */
  readonly use: Resources;
  readonly throttledToMillis: number | undefined;
  readonly isStill: boolean;
}

/** What truly happens on the machine, at the moment that it happens. */
export interface SyntheticObserver {
  started(stay: SyntheticStay): void;
  /** Once per stay: it has stopped running, for a move or for good. */
  halted(stay: SyntheticStay): void;
  ended(stay: SyntheticStay, ending: Ending): void;
  /** Its use, its throttle, or whether it stands still. */
  changed(stay: SyntheticStay): void;
}

/** What a simulation adds. A live node needs none of it. */
export interface SyntheticHooks {
  /** Goes into tickets, as `machine`. */
  readonly machine?: string;
  readonly observer?: SyntheticObserver;
  /** Whether the machine that issued the ticket can be reached, and still `awaits` it. */
  reaches?(ticket: Ticket): boolean;
  /** Stands in for the task's own pattern of use. */
  fixedUseOf?(task: TaskId): Resources | undefined;
}

/** Runs tasks that only take time and pretend to use resources. */
export class SyntheticDriver implements Driver {
  private readonly runs = new StayMap(stayOfRun);
  private readonly arrivals = new StayMap<StayId>(itself);
  private readonly unmeasured = new StayMap(stayOfRun);
  private readonly host: RunHost;
  private listener: DriverListener | undefined;
  /** Rises with each agent, so that nothing meant for one reaches the next. */
  private attachment = 0;
  private measureTimer: Cancel | undefined;
  private leasedRuns = 0;
  private leaseEndsAtMs = Number.POSITIVE_INFINITY;
  private leaseTimer: Cancel | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly hooks: SyntheticHooks = {},
  ) {
    this.host = {
      clock,
      slowdown: 1,
      failsLaunches: false,
      finished: (run) => {
        const { work } = run.assignment.spec;
        if (run.isDoomed) this.end(run, { cause: "start-failed", detail: "the machine is broken" });
        else this.end(run, { cause: "exited", exitCode: work.kind === "synthetic" ? work.exitCode : 0 });
        this.announce(run);
      },
      timedOut: (run) => this.endSoon(run, { cause: "timed-out" }),
      useChanged: (run) => {
        hooks.observer?.changed(run);
        this.measureSoon(run);
      },
      awaitsPhase: (run) => {
        hooks.observer?.changed(run);
        this.askForPhase(run);
      },
    };
  }

  attach(listener: DriverListener): void {
    this.detach();
    this.later(() => {
      this.listener = listener;
      const runs = this.runs.values();
      for (const run of runs) {
        if (run.ending) run.announced = true;
        else this.measureSoon(run);
      }
      listener.recovered(
        runs.map(({ assignment, ranMs, forgoneMs, ending, throttledToMillis, phase }) => ({
          assignment,
          state: ending ? { name: "ended", ending } : RUNNING,
          ranMs,
          forgoneMs,
          ending,
          throttledToMillis,
          phase,
        })),
      );
      for (const run of runs) this.askForPhase(run);
    });
  }

  start(assignment: Assignment): void {
    this.begin(assignment, assignment.progressMs);
  }

  stop(stay: StayId, reason: StopReason): void {
    const run = this.runs.get(stay);
    if (run) this.endSoon(run, { cause: reason });
  }

  forget(stay: StayId): void {
    if (this.runs.get(stay)?.ending) this.runs.delete(stay);
  }

  extendLease(remainingMs: number): void {
    this.leaseEndsAtMs = this.clock.nowMs() + remainingMs;
    if (this.leasedRuns > 0) this.watchLease();
  }

  throttle(stay: StayId, cpuMillis: number | undefined): void {
    const run = this.runs.get(stay);
    if (!run || run.ending) return;
    run.throttle(cpuMillis);
    this.hooks.observer?.changed(run);
  }

  /** A task that is going to fail is unhealthy from its start. */
  checkHealth(stay: StayId, done: (problem: string | undefined) => void): void {
    const run = this.runs.get(stay);
    const work = run?.assignment.spec.work;
    const isFaulty = run?.isDoomed || work?.kind !== "synthetic" || work.exitCode !== 0;
    const problem = !run || run.halted || run.isStill ? "it is not running" : isFaulty ? "it is faulty" : undefined;
    this.later(() => done(problem));
  }

  beginPhase(stay: StayId, phase: number): void {
    const run = this.runs.get(stay);
    if (run?.awaitedPhase !== phase || run.halted) return;
    run.beginPhase(phase);
    this.hooks.observer?.changed(run);
  }

  prepareArrival({ stay }: Assignment, done: (result: Prepared) => void): void {
    const key = stayKey(stay);
    if (!this.runs.has(stay)) this.arrivals.set(stay);
    this.later(() => done({ ticket: { kind: "synthetic", machine: this.hooks.machine ?? "", stay: key } }));
  }

  abandonArrival(stay: StayId): void {
    this.arrivals.delete(stay);
  }

  transfer(stay: StayId, ticket: Ticket, predicted: MoveCost, done: (result: Transferred) => void): void {
    const run = this.runs.get(stay);
    if (!run || run.halted || run.abortTransfer) {
      const error = run?.abortTransfer ? "it is already moving" : "it is not running";
      this.later(() => done({ error, halted: run?.halted === true && !run.ending }));
      return;
    }
    const { durationMs } = predicted;
    const downtimeMs =
      run.assignment.spec.migration === "live" ? Math.min(predicted.downtimeMs, durationMs) : durationMs;
    let timer: Cancel | undefined;
    const finish = (result: Transferred): void => {
      timer?.();
      run.abortTransfer = undefined;
      this.later(() => done(result));
    };
    const send = (remainingMs: number, then: () => void): void => {
      const { reaches } = this.hooks;
      const stepMs = reaches ? Math.min(remainingMs, LINK_CHECK_MS) : remainingMs;
      timer = this.clock.after(stepMs, () => {
        if (reaches && !reaches(ticket)) finish({ error: "the target does not answer", halted: run.halted });
        else if (stepMs < remainingMs) send(remainingMs - stepMs, then);
        else then();
      });
    };
    run.abortTransfer = (error) => finish({ error, halted: false });
    send(durationMs - downtimeMs, () => {
      this.halt(run);
      send(downtimeMs, () => finish({ measured: { ...predicted, downtimeMs } }));
    });
  }

  completeDeparture(stay: StayId): void {
    const run = this.runs.get(stay);
    if (run?.halted) this.endSoon(run, { cause: "migrated" });
  }

  resume(stay: StayId, next: Assignment): void {
    const run = this.runs.get(stay);
    if (!run?.halted || run.ending) return;
    this.endSoon(run, { cause: "migrated" });
    this.begin(next, run.progressMs);
  }

  /** Whether the arrival that a ticket names is still expected here. */
  awaits(ticket: Ticket): boolean {
    return this.arrivals.values().some((stay) => stayKey(stay) === ticket.stay);
  }

  /** From now on tasks take `slowdown` times as long, and with `failsLaunches` each new one fails. */
  degrade(failsLaunches: boolean, slowdown: number): void {
    this.host.failsLaunches = failsLaunches;
    this.host.slowdown = slowdown;
    for (const run of this.runs.values()) run.replan();
  }

  /** Applies `fixedUseOf` to the tasks that are already running. */
  refreshUse(): void {
    for (const run of this.runs.values()) {
      const use = this.hooks.fixedUseOf?.(run.assignment.stay);
      if (use) run.fixUse(use);
    }
  }

  /** The machine dies: every task is lost, which the next agent learns. It leaves no timer behind. */
  powerOff(): void {
    this.detach();
    for (const run of this.runs.values()) this.end(run, { cause: "lost" });
    this.measureTimer?.();
    this.measureTimer = undefined;
  }

  private detach(): void {
    this.listener = undefined;
    this.arrivals.clear();
    for (const run of this.runs.values()) {
      run.abortTransfer?.("its agent stopped");
      if (run.halted) this.end(run, { cause: "lost" });
    }
    this.attachment++;
  }

  private later(action: () => void): void {
    const { attachment } = this;
    this.clock.after(0, () => attachment === this.attachment && action());
  }

  private begin(assignment: Assignment, progressMs: number): void {
    const { stay, spec } = assignment;
    if (this.runs.has(stay)) return;
    this.arrivals.delete(stay);
    const keptMs = spec.migration === "restart" ? 0 : progressMs;
    const run = new Run(this.host, assignment, keptMs, this.hooks.fixedUseOf?.(stay));
    this.runs.set(run);
    this.hooks.observer?.started(run);
    if (spec.onDisconnect === "stop" && this.leasedRuns++ === 0) this.watchLease();
    if (spec.work.kind !== "synthetic") this.endSoon(run, { cause: "start-failed", detail: "it is not synthetic" });
    else this.measureSoon(run);
    this.later(() => {
      if (!run.ending) this.listener?.started(stay);
      this.askForPhase(run);
    });
  }

  private askForPhase({ assignment, awaitedPhase, halted }: Run): void {
    if (awaitedPhase !== undefined && !halted) this.listener?.awaitsPhase(assignment.stay, awaitedPhase);
  }

  private halt(run: Run): void {
    if (run.halted) return;
    run.halt();
    this.unmeasured.delete(stayOfRun(run));
    this.hooks.observer?.halted(run);
  }

  private end(run: Run, how: Omit<Ending, "ranMs">): void {
    if (run.ending) return;
    this.halt(run);
    run.ending = run.endingBy(how);
    run.abortTransfer?.("it ended");
    if (run.assignment.spec.onDisconnect === "stop" && --this.leasedRuns === 0) this.watchLease();
    this.hooks.observer?.ended(run, run.ending);
  }

  private endSoon(run: Run, how: Omit<Ending, "ranMs">): void {
    if (run.ending) return;
    this.end(run, how);
    this.later(() => this.announce(run));
  }

  private announce(run: Run): void {
    if (!this.listener || !run.ending || run.announced) return;
    run.announced = true;
    this.listener.ended(run.assignment.stay, run.ending);
  }

  private watchLease(): void {
    this.leaseTimer?.();
    this.leaseTimer = undefined;
    if (this.leasedRuns === 0 || this.leaseEndsAtMs === Number.POSITIVE_INFINITY) return;
    this.leaseTimer = this.clock.after(Math.max(0, this.leaseEndsAtMs - this.clock.nowMs()), () => {
      for (const run of this.runs.values()) {
        if (run.assignment.spec.onDisconnect === "stop") this.endSoon(run, { cause: "lease-expired" });
      }
    });
  }

  private measureSoon(run: Run): void {
    this.unmeasured.set(run);
    this.measureTimer ??= this.clock.after(MEASURE_DELAY_MS, () => {
      this.measureTimer = undefined;
      const measurements = this.unmeasured.values().map(({ assignment, use }) => ({ stay: assignment.stay, use }));
      this.unmeasured.clear();
      if (measurements.length > 0) this.listener?.measured(measurements);
    });
  }
}
