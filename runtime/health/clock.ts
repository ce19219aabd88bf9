import type { Clock, Log } from "../../agents/ports.ts";
import { formatDuration } from "../../protocol/units.ts";

/** A change of the wall clock against the monotonic one, between two checks. Slewing is far slower. */
const MIN_STEP_MS = 2_000;
/** So many steps in a row, each within `QUIET_MS` of the last, make a node sick until it has been quiet for as long. */
const MAX_STEPS = 3;
const QUIET_MS = 120_000;
const PLAUSIBLE_MS = { from: Date.UTC(2025, 0), to: Date.UTC(2125, 0) };

/** Whether the wall clock can be trusted. One step, as after a resume or a first synchronization, is only logged. */
export class ClockCheck {
  private offsetMs: number;
  private steps = 0;
  private steppedAtMs = 0;

  constructor(private readonly clock: Clock) {
    this.offsetMs = clock.wallMs() - clock.nowMs();
  }

  findProblem(log: Log): string | undefined {
    const [nowMs, wallMs] = [this.clock.nowMs(), this.clock.wallMs()];
    const stepMs = wallMs - nowMs - this.offsetMs;
    this.offsetMs += stepMs;
    if (nowMs - this.steppedAtMs >= QUIET_MS) this.steps = 0;
    if (Math.abs(stepMs) >= MIN_STEP_MS) {
      this.steppedAtMs = nowMs;
      const direction = stepMs > 0 ? "forward" : "back";
      if (++this.steps <= MAX_STEPS) log.warn(`the clock jumped ${direction} by ${formatDuration(Math.abs(stepMs))}`);
    }
    if (wallMs < PLAUSIBLE_MS.from || wallMs > PLAUSIBLE_MS.to) {
      return `the clock says that the year is ${new Date(wallMs).getUTCFullYear()}`;
    }
    return this.steps >= MAX_STEPS ? "the clock keeps jumping" : undefined;
  }
}

const checks = new WeakMap<Clock, ClockCheck>();

/** The nodes of one process share it, so that a step is logged once. */
export function clockCheckOf(clock: Clock): ClockCheck {
  const check = checks.get(clock) ?? new ClockCheck(clock);
  checks.set(clock, check);
  return check;
}
