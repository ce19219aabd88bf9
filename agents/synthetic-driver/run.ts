import type { Resources } from "../../protocol/resources.ts";
import type { Assignment, Ending } from "../../protocol/stay.ts";
import type { Cancel, Clock } from "../ports.ts";
import { curveOf, flatCurve, isSameUse, type UseCurve } from "./use.ts";

const FAILING_LAUNCH_MS = 1_000;

/** What the runs of one machine share. */
export interface RunHost {
  readonly clock: Clock;
  slowdown: number;
  failsLaunches: boolean;
  finished(run: Run): void;
  useChanged(run: Run, previous: Resources): void;
}

/** One synthetic stay: its progress, and what it uses as it goes. It holds one timer, for whatever comes next. */
export class Run {
  /** It was started on a broken machine. */
  readonly isDoomed: boolean;
  use: Resources;
  halted = false;
  /** Decided, though perhaps not yet announced. */
  ending: Ending | undefined;
  announced = false;
  /** Gives up a transfer that is under way. */
  abortTransfer: ((error: string) => void) | undefined;

  private readonly durationMs: number;
  private curve: UseCurve;
  private timer: Cancel | undefined;
  private settledAtMs: number;
  private settledRanMs = 0;
  private slowdown: number;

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
    this.use = this.curve(progressMs).use;
    this.settledAtMs = host.clock.nowMs();
    this.slowdown = host.slowdown;
    this.plan();
  }

  get ranMs(): number {
    return this.settledRanMs + (this.halted ? 0 : this.host.clock.nowMs() - this.settledAtMs);
  }

  halt(): void {
    this.settle();
    this.timer?.();
    this.timer = undefined;
    this.halted = true;
  }

  fixUse(use: Resources): void {
    this.curve = flatCurve(use);
    this.replan();
  }

  /** Takes up a new curve, or the machine's new speed. */
  replan(): void {
    if (this.halted) return;
    this.settle();
    this.timer?.();
    this.plan();
  }

  private settle(): void {
    if (this.halted) return;
    const elapsedMs = this.host.clock.nowMs() - this.settledAtMs;
    this.settledAtMs += elapsedMs;
    this.settledRanMs += elapsedMs;
    this.progressMs += elapsedMs / this.slowdown;
    this.slowdown = this.host.slowdown;
  }

  private plan(): void {
    const { use, untilMs } = this.curve(this.progressMs);
    const previous = this.use;
    this.use = use;
    if (use !== previous && !isSameUse(use, previous)) this.host.useChanged(this, previous);
    const nextMs = Math.min(untilMs, this.durationMs);
    this.timer = undefined;
    if (nextMs === Number.POSITIVE_INFINITY) return;
    this.timer = this.host.clock.after(Math.max(0, nextMs - this.progressMs) * this.slowdown, () => {
      this.settle();
      this.progressMs = Math.max(this.progressMs, nextMs);
      if (this.progressMs >= this.durationMs) this.host.finished(this);
      else this.plan();
    });
  }
}
