import type { FoundStay } from "../../agents/driver.ts";
import { forgoneMsAt, type Throttling } from "../../agents/run-time.ts";
import { RUNNING } from "../../agents/stay-lifecycle.ts";
import { type Assignment, type Ending, stayKey } from "../../protocol/stay.ts";
import { type Cause, monotonicMs, type Use } from "./keeper/protocol.ts";

/** What a halted stay's record says, so that this is how it has ended if its agent dies and it cannot go on. */
export const HALTED: Cause = "lost";

/** What the driver knows of one stay of a command or VM. */
export class HostStay {
  readonly key: string;
  /** Removed when it ends. A VM that moves or resumes keeps the folder that it was launched in. */
  folders: readonly string[] = [];
  /** For a move, its processes were asked to end (`exiting`), or its guest stands still (`paused`). */
  halt: "exiting" | "paused" | undefined;
  /** How it is to end, once the processes that were halted are gone. */
  verdict: Cause | undefined;
  /** While halted: it goes on here from its checkpoint if its agent stops. */
  isResumable = false;
  /** Its move was cut off while it was still saving its checkpoint. */
  resumesOnExit = false;
  /** What its last health check found. */
  healthProblem: string | undefined = "it has not been checked yet";
  transfer: AbortController | undefined;
  /** How its processes ended. For a halted stay, that is not yet its ending. */
  exit: Ending | undefined;
  ending: Ending | undefined;
  reportedUse: Use | undefined;
  throttling: Throttling = {};
  /** The last phase that was begun. */
  phase: number | undefined;
  /** The last that it waited for, which may have begun since. */
  awaitedPhase: number | undefined;
  /** Resolves once `exit` is set, or the driver has closed. */
  readonly gone: Promise<void>;
  private resolveGone = (): void => {};
  private readonly startedAtMs: number;

  constructor(
    readonly assignment: Assignment,
    ranMs = 0,
  ) {
    this.key = stayKey(assignment.stay);
    this.startedAtMs = monotonicMs() - ranMs;
    this.gone = new Promise((resolve) => {
      this.resolveGone = resolve;
    });
  }

  /** It can be handed over or resumed. */
  get isHalted(): boolean {
    return this.halt !== undefined && !this.verdict && !this.ending;
  }

  /** The phase that it is waiting for now. */
  get pendingPhase(): number | undefined {
    return !this.exit && this.awaitedPhase !== this.phase ? this.awaitedPhase : undefined;
  }

  get throttledToMillis(): number | undefined {
    return this.throttling.throttledToMillis ?? undefined;
  }

  get found(): FoundStay {
    const { assignment, ending, throttledToMillis, phase } = this;
    const ranMs = (ending ?? this.exit)?.ranMs ?? Math.round(monotonicMs() - this.startedAtMs);
    const forgoneMs = ending ? undefined : forgoneMsAt(assignment, this.throttling, ranMs);
    const state = ending ? ({ name: "ended", ending } as const) : RUNNING;
    return { assignment, state, ending, ranMs, forgoneMs, throttledToMillis, phase };
  }

  throttle(throttledToMillis: number | undefined): void {
    const { ranMs, forgoneMs } = this.found;
    this.throttling = { throttledToMillis, throttledAtMs: ranMs, forgoneMs };
  }

  exited(exit: Ending): void {
    this.exit = exit;
    this.resolveGone();
  }

  abandon(): void {
    this.resolveGone();
  }

  /** Keeps `use` as reported if it differs enough from the last report to be worth one. */
  takesUse(use: Use): boolean {
    const differs = (name: keyof Use): boolean => {
      const last = this.reportedUse?.[name];
      return last === undefined || Math.abs(use[name] - last) > 0.02 * last;
    };
    if (!differs("cpuMillis") && !differs("memoryBytes")) return false;
    this.reportedUse = use;
    return true;
  }
}
