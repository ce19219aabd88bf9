import type { Resources } from "../../../protocol/resources.ts";
import type { Work } from "../../../protocol/spec/job.ts";
import { DEFAULT_BANDWIDTH_BYTES_PER_SECOND } from "../../../protocol/spec/settings.ts";
import type { Assignment, Ending, MoveCost } from "../../../protocol/stay.ts";
import type { Ticket } from "../../driver.ts";
import type { Alarm, Cancel, Clock, Sleeper } from "../../ports.ts";
import { forgoneMsAt, msUntilTimeout, type Throttling } from "../../run-time.ts";
import type { Execution, StayHandle, StayProgress, Transfer, TransferResult, WatchListener } from "../runner.ts";
import type { SyntheticHooks, SyntheticStay } from "./hooks.ts";
import { simulateTransfer } from "./transfer.ts";
import { curveOf, flatCurve, isSameUse, type UseCurve } from "./use.ts";

type SyntheticWork = Extract<Work, { kind: "synthetic" }>;

const FAILING_LAUNCH_MS = 1_000;
const ONE_CORE_MILLIS = 1_000;

/** What the synthetic tasks of one machine share. */
export interface SyntheticHost {
  readonly clock: Clock;
  readonly hooks: SyntheticHooks;
  readonly listener: WatchListener | undefined;
  readonly slowdown: number;
  readonly failsLaunches: boolean;
  started(task: SyntheticExecution): void;
  halted(task: SyntheticExecution): void;
  exited(task: SyntheticExecution): void;
  measureSoon(task: SyntheticExecution): void;
}

/** One synthetic stay: its progress, and what it uses as it goes. */
export class SyntheticExecution implements Execution, SyntheticStay, Sleeper {
  readonly assignment: Assignment;
  use: Resources;
  /** For a task of phases: the one that it waits for, and the one that was last begun. */
  awaitedPhase: number | undefined;
  private phase: number | undefined;
  private phaseEndMs = Number.POSITIVE_INFINITY;

  /** Undefined for a command or a VM, which a simulated machine cannot run. */
  private readonly work: SyntheticWork | undefined;
  /** It was started on a broken machine. */
  private readonly isDoomed: boolean;
  private readonly durationMs: number;
  private progressMs: number;
  private curve: UseCurve;
  /** Wakes it for whatever it does next. It has one for as long as its time runs. */
  private alarm: Alarm | undefined;
  /** How it ended, if that was by running to its end. */
  private completion: Ending | undefined;
  private settledAtMs = 0;
  private settledRanMs = 0;
  private slowdown = 1;
  private throttling: Throttling | undefined;
  private cancelTimeout: Cancel | undefined;
  private cpuMs = 0;
  private peakMemoryBytes = 0;

  constructor(
    private readonly host: SyntheticHost,
    private readonly stay: StayHandle,
    earlierProgressMs: number,
  ) {
    this.assignment = stay.assignment;
    const { work, resources, migration } = this.assignment.spec;
    this.work = work.kind === "synthetic" ? work : undefined;
    this.progressMs = migration === "restart" ? 0 : earlierProgressMs;
    this.isDoomed = host.failsLaunches;
    this.durationMs = this.isDoomed
      ? this.progressMs + FAILING_LAUNCH_MS
      : (this.work?.durationMs ?? Number.POSITIVE_INFINITY);
    const fixedUse = this.work?.phasesMs ? this.useIn(undefined) : host.hooks.fixedUseOf?.(this.assignment.stay);
    const pattern = fixedUse ? undefined : this.work?.use;
    this.curve = pattern ? curveOf(pattern, this.assignment.stay) : flatCurve(fixedUse ?? resources);
    this.curve.advanceTo(this.progressMs);
    this.use = this.curve.use;
  }

  get throttledToMillis(): number | undefined {
    return this.throttling?.throttledToMillis ?? undefined;
  }

  /** Suspended, or waiting for a phase. */
  get isStill(): boolean {
    return this.throttledToMillis === 0 || this.awaitedPhase !== undefined;
  }

  get progress(): StayProgress {
    const { ranMs, forgoneMs, throttledToMillis, phase } = this;
    return { ranMs, forgoneMs, throttledToMillis, phase };
  }

  prepare(): void {
    this.stay.prepared();
  }

  start(): void {
    const { host } = this;
    this.alarm = host.clock.alarm(this);
    this.settledAtMs = host.clock.nowMs();
    if (this.work?.phasesMs && !this.isDoomed) this.awaitedPhase = 0;
    this.slowdown = this.presentSlowdown();
    this.plan();
    this.watchTimeout();
    host.started(this);
    if (this.work) host.measureSoon(this);
    else this.exit({ cause: "start-failed", detail: "it is not synthetic" });
    if (this.awaitedPhase !== undefined) host.clock.after(0, () => this.askForPhase());
  }

  /** It needs no grace. */
  stop(cause: Ending["cause"]): void {
    this.exit({ cause });
  }

  collect(ending: Ending): void {
    // Only the end of its own timer is sure not to be inside a call to the driver.
    if (ending === this.completion) this.stay.collected(ending);
    else this.host.clock.after(0, () => this.stay.collected(ending));
  }

  throttle(throttledToMillis: number | undefined): void {
    this.throttling = { throttledToMillis, throttledAtMs: this.ranMs, forgoneMs: this.forgoneMs };
    this.replan();
    this.watchTimeout();
    this.host.hooks.observer?.changed(this);
  }

  /** A task that is going to fail is unhealthy from its start. */
  checkHealth(done: (problem: string | undefined) => void): void {
    const isFaulty = this.isDoomed || this.work?.exitCode !== 0;
    if (this.isStill) done("it is not running");
    else if (isFaulty) done("it is faulty");
    else done(this.isRestarting ? "it is starting again" : undefined);
  }

  transfer(ticket: Ticket, _predicted: MoveCost, done: (result: TransferResult) => void): Transfer {
    const { reaches, bandwidthTo, stateOf } = this.host.hooks;
    const { stay, spec } = this.assignment;
    const state = stateOf?.(stay);
    return simulateTransfer(this.host.clock, {
      migration: spec.migration,
      memoryBytes: this.use.memoryBytes,
      state: { ...state, dirtyBytesPerSecond: state?.dirtyBytesPerSecond ?? spec.dirtyBytesPerSecond },
      bytesPerSecond: bandwidthTo?.(ticket) ?? DEFAULT_BANDWIDTH_BYTES_PER_SECOND,
      reachesTarget: reaches && (() => reaches(ticket)),
      halt: () => {
        this.halt();
        this.stay.halted();
      },
      done,
    });
  }

  resumeAs(next: StayHandle): Execution {
    return new SyntheticExecution(this.host, next, this.progressMs);
  }

  beginPhase(phase: number): void {
    const phasesMs = this.work?.phasesMs ?? [];
    this.phase = phase;
    this.awaitedPhase = undefined;
    this.phaseEndMs = phase + 1 < phasesMs.length ? this.progressMs + (phasesMs[phase] ?? 0) : Number.POSITIVE_INFINITY;
    this.fixUse(this.useIn(phase));
    this.host.hooks.observer?.changed(this);
  }

  fixUse(use: Resources): void {
    this.curve = flatCurve(use);
    this.replan();
  }

  /** Takes up a new curve or a new speed. */
  replan(): void {
    if (!this.alarm) return;
    this.settle();
    this.alarm.cancel();
    this.plan();
  }

  wake(): void {
    this.settle();
    this.progressMs = Math.max(this.progressMs, this.nextMs);
    if (this.progressMs >= this.phaseEndMs) this.endPhase();
    else if (this.progressMs < this.durationMs) this.plan();
    else if (this.isDoomed) this.exit({ cause: "start-failed", detail: "the machine is broken" }, true);
    else this.exit({ cause: "exited", exitCode: this.work?.exitCode }, true);
  }

  private get ranMs(): number {
    return this.settledRanMs + (this.alarm ? this.host.clock.nowMs() - this.settledAtMs : 0);
  }

  private get isRestarting(): boolean {
    const { stay, spec } = this.assignment;
    return stay.move > 0 && spec.migration !== "live" && this.ranMs < (this.host.hooks.stateOf?.(stay)?.restartMs ?? 0);
  }

  private get forgoneMs(): number {
    return this.throttling ? forgoneMsAt(this.assignment, this.throttling, this.ranMs) : 0;
  }

  /** The run time at which something next happens. */
  private get nextMs(): number {
    return Math.min(this.curve.untilMs, this.durationMs, this.phaseEndMs);
  }

  private halt(): void {
    if (!this.alarm) return;
    this.settle();
    this.cancelTimeout?.();
    this.alarm.cancel();
    this.alarm = undefined;
    this.awaitedPhase = undefined;
    this.host.halted(this);
  }

  private exit({ cause, exitCode, detail }: Omit<Ending, "ranMs">, isComplete = false): void {
    this.halt();
    const { ranMs, peakMemoryBytes } = this;
    // A task with no pattern of use has no totals to tell.
    const ending = this.work?.use
      ? { cause, exitCode, detail, ranMs, cpuMs: Math.round(this.cpuMs), peakMemoryBytes }
      : { cause, exitCode, detail, ranMs };
    if (isComplete) this.completion = ending;
    this.host.exited(this);
    this.host.hooks.observer?.ended(this, ending);
    this.stay.exited(ending);
  }

  private watchTimeout(): void {
    if (this.assignment.spec.timeoutMs === undefined || !this.alarm) return;
    this.cancelTimeout?.();
    const delayMs = msUntilTimeout(this.assignment, this.throttling ?? {}, this.ranMs);
    if (delayMs < Number.POSITIVE_INFINITY)
      this.cancelTimeout = this.host.clock.after(delayMs, () => this.stop("timed-out"));
  }

  private presentSlowdown(): number {
    if (this.isStill) return Number.POSITIVE_INFINITY;
    const { cpuMillis } = this.assignment.spec.resources;
    return this.host.slowdown * Math.max(1, cpuMillis / (this.throttledToMillis ?? Number.POSITIVE_INFINITY));
  }

  /** A task of phases uses its memory throughout, and a core only in a phase that takes one. */
  private useIn(phase: number | undefined): Resources {
    const { phases, resources } = this.assignment.spec;
    return { ...resources, cpuMillis: phase !== undefined && phases?.[phase] === "cpu" ? ONE_CORE_MILLIS : 0 };
  }

  private endPhase(): void {
    this.awaitedPhase = (this.phase ?? 0) + 1;
    this.fixUse(this.useIn(undefined));
    this.host.hooks.observer?.changed(this);
    this.askForPhase();
  }

  private askForPhase(): void {
    if (this.awaitedPhase !== undefined) this.host.listener?.awaitsPhase(this.assignment.stay, this.awaitedPhase);
  }

  private settle(): void {
    const elapsedMs = this.host.clock.nowMs() - this.settledAtMs;
    this.settledAtMs += elapsedMs;
    this.settledRanMs += elapsedMs;
    this.cpuMs += (elapsedMs / this.slowdown) * (this.use.cpuMillis / ONE_CORE_MILLIS);
    this.peakMemoryBytes = Math.max(this.peakMemoryBytes, this.use.memoryBytes);
    this.progressMs += elapsedMs / this.slowdown;
    this.slowdown = this.presentSlowdown();
  }

  private plan(): void {
    const previous = this.use;
    this.curve.advanceTo(this.progressMs);
    const { use } = this.curve;
    this.use = use;
    if (use !== previous && !isSameUse(use, previous)) {
      this.host.hooks.observer?.changed(this);
      this.host.measureSoon(this);
    }
    const { nextMs } = this;
    if (nextMs === Number.POSITIVE_INFINITY || this.isStill) return;
    this.alarm?.set(Math.max(0, nextMs - this.progressMs) * this.slowdown);
  }
}
