import type { Resources } from "../../protocol/resources.ts";
import type { Assignment, Ending } from "../../protocol/stay.ts";
import type { Alarm, Cancel, Clock, Sleeper } from "../ports.ts";
import { forgoneMsAt, msUntilTimeout, type Throttling } from "../run-time.ts";
import { curveOf, flatCurve, isSameUse, type UseCurve } from "./use.ts";

const FAILING_LAUNCH_MS = 1_000;
const ONE_CORE_MILLIS = 1_000;

/** What the runs of one machine share. */
export interface RunHost {
  readonly clock: Clock;
  slowdown: number;
  failsLaunches: boolean;
  finished(run: Run): void;
  timedOut(run: Run): void;
  useChanged(run: Run): void;
  awaitsPhase(run: Run): void;
}

/** One synthetic stay: its progress, and what it uses as it goes. One timer serves for whatever it does next. */
export class Run implements Sleeper {
  /** It was started on a broken machine. */
  readonly isDoomed: boolean;
  use: Resources;
  halted = false;
  /** Decided, though perhaps not yet announced. */
  ending: Ending | undefined;
  announced = false;
  /** Gives up a transfer that is under way. */
  abortTransfer: ((error: string) => void) | undefined;
  throttledToMillis: number | undefined;
  /** For a task of phases: the one that was last begun, and the one that it waits for. */
  phase: number | undefined;
  awaitedPhase: number | undefined;

  private phaseEndMs = Number.POSITIVE_INFINITY;
  private readonly durationMs: number;
  private curve: UseCurve;
  private readonly alarm: Alarm;
  private settledAtMs: number;
  private settledRanMs = 0;
  private slowdown: number;
  private throttling: Throttling | undefined;
  private cancelTimeout: Cancel | undefined;
  private cpuMs = 0;
  private peakMemoryBytes = 0;

  constructor(
    private readonly host: RunHost,
    readonly assignment: Assignment,
    public progressMs: number,
    fixedUse: Resources | undefined,
  ) {
    const { work, resources } = assignment.spec;
    const synthetic = work.kind === "synthetic" ? work : undefined;
    this.isDoomed = host.failsLaunches;
    this.durationMs = this.isDoomed
      ? progressMs + FAILING_LAUNCH_MS
      : (synthetic?.durationMs ?? Number.POSITIVE_INFINITY);
    this.curve =
      !fixedUse && synthetic?.use ? curveOf(synthetic.use, assignment.stay) : flatCurve(fixedUse ?? resources);
    if (synthetic?.phasesMs) this.curve = flatCurve(this.useIn(undefined));
    this.curve.advanceTo(progressMs);
    this.use = this.curve.use;
    this.alarm = host.clock.alarm(this);
    this.settledAtMs = host.clock.nowMs();
    if (synthetic?.phasesMs && !this.isDoomed) this.awaitedPhase = 0;
    this.slowdown = this.presentSlowdown();
    this.plan();
    this.watchTimeout();
  }

  get forgoneMs(): number {
    return this.throttling ? forgoneMsAt(this.assignment, this.throttling, this.ranMs) : 0;
  }

  get ranMs(): number {
    return this.settledRanMs + (this.halted ? 0 : this.host.clock.nowMs() - this.settledAtMs);
  }

  /** Once halted. A task with no pattern of use has no totals to tell. */
  endingBy({ cause, exitCode, detail }: Omit<Ending, "ranMs">): Ending {
    const { work } = this.assignment.spec;
    const { ranMs, peakMemoryBytes } = this;
    if (work.kind !== "synthetic" || !work.use) return { cause, exitCode, detail, ranMs };
    return { cause, exitCode, detail, ranMs, cpuMs: Math.round(this.cpuMs), peakMemoryBytes };
  }

  /** Suspended, or waiting for a phase. */
  get isStill(): boolean {
    return this.throttledToMillis === 0 || this.awaitedPhase !== undefined;
  }

  beginPhase(phase: number): void {
    const { work } = this.assignment.spec;
    const phasesMs = (work.kind === "synthetic" && work.phasesMs) || [];
    this.phase = phase;
    this.awaitedPhase = undefined;
    this.phaseEndMs = phase + 1 < phasesMs.length ? this.progressMs + (phasesMs[phase] ?? 0) : Number.POSITIVE_INFINITY;
    this.fixUse(this.useIn(phase));
  }

  throttle(throttledToMillis: number | undefined): void {
    this.throttling = { throttledToMillis, throttledAtMs: this.ranMs, forgoneMs: this.forgoneMs };
    this.throttledToMillis = throttledToMillis;
    this.replan();
    this.watchTimeout();
  }

  halt(): void {
    this.settle();
    this.cancelTimeout?.();
    this.alarm.cancel();
    this.halted = true;
  }

  fixUse(use: Resources): void {
    this.curve = flatCurve(use);
    this.replan();
  }

  /** Takes up a new curve or a new speed. */
  replan(): void {
    if (this.halted) return;
    this.settle();
    this.alarm.cancel();
    this.plan();
  }

  wake(): void {
    this.settle();
    this.progressMs = Math.max(this.progressMs, this.nextMs);
    if (this.progressMs >= this.phaseEndMs) this.endPhase();
    else if (this.progressMs >= this.durationMs) this.host.finished(this);
    else this.plan();
  }

  private watchTimeout(): void {
    if (this.assignment.spec.timeoutMs === undefined || this.halted) return;
    this.cancelTimeout?.();
    const delayMs = msUntilTimeout(this.assignment, this.throttling ?? {}, this.ranMs);
    if (delayMs < Number.POSITIVE_INFINITY)
      this.cancelTimeout = this.host.clock.after(delayMs, () => this.host.timedOut(this));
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
    this.host.awaitsPhase(this);
  }

  private settle(): void {
    if (this.halted) return;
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
    if (use !== previous && !isSameUse(use, previous)) this.host.useChanged(this);
    const { nextMs } = this;
    if (nextMs === Number.POSITIVE_INFINITY || this.isStill) return;
    this.alarm.set(Math.max(0, nextMs - this.progressMs) * this.slowdown);
  }

  /** The run time at which something next happens. */
  private get nextMs(): number {
    return Math.min(this.curve.untilMs, this.durationMs, this.phaseEndMs);
  }
}
