import type { Alarm, Cancel, Clock, Sleeper } from "../agents/ports.ts";
import type { Server } from "./server.ts";
import { cancel, type Event, type Timeline } from "./timeline.ts";

/** The wall time at which every simulation starts: 2030-01-01. */
export const START_WALL_MS = Date.UTC(2030, 0, 1);

class Timer implements Alarm, Event {
  order = 0;

  constructor(
    private readonly process: Process,
    private readonly sleeper: Sleeper,
  ) {}

  set(delayMs: number): void {
    this.process.timeline.schedule(this, delayMs);
  }

  cancel(): void {
    cancel(this);
  }

  run(): void {
    if (this.process.isReady) this.sleeper.wake();
    else this.runInTurn(this.order);
  }

  private runInTurn(order: number): void {
    this.process.call(() => this.order === order && this.sleeper.wake());
  }
}

/** One run of an agent's process, with its own clock. Every port calls back through it, so it can be paused or killed. */
export class Process implements Clock {
  isAlive = true;
  /** Alive and not paused. */
  isRunning = true;
  /** How far its wall clock is from the truth. Changing it is a clock jump. */
  wallErrorMs = 0;
  /** When the last thing that it sent arrives. Jitter alone does not reorder a connection. */
  lastArrivalMs = 0;
  private backlog: (() => void)[] | undefined;
  private pausedUntilMs = 0;

  constructor(
    readonly name: string,
    readonly timeline: Timeline,
    private readonly offsetMs = 0,
    /** Without one, it takes no time to think. */
    private readonly server?: Server,
  ) {}

  get thinks(): boolean {
    return this.server !== undefined;
  }

  /** Whether input runs the moment that it comes. */
  get isReady(): boolean {
    return this.isRunning && !this.thinks;
  }

  nowMs(): number {
    return this.timeline.nowMs + this.offsetMs;
  }

  wallMs(): number {
    return START_WALL_MS + this.timeline.nowMs + this.wallErrorMs;
  }

  after(delayMs: number, action: () => void): Cancel {
    const timer = new Timer(this, { wake: action });
    timer.set(delayMs);
    return () => timer.cancel();
  }

  alarm(sleeper: Sleeper): Alarm {
    return new Timer(this, sleeper);
  }

  /** Runs `action` now, or when its turn comes, or never if the process is dead. It pays for reading `payload`. */
  call(action: () => void, payload?: object): void {
    const { server } = this;
    if (!this.isAlive) return;
    if (server) server.enqueue(action, payload ? server.costOf(payload) : 0);
    else if (this.isRunning) action();
    else this.backlog?.push(action);
  }

  /** Runs `transmit` once the process has had the time to write `payload`, unless it dies first. */
  output(transmit: () => void, payload: object): void {
    const { server } = this;
    if (server) this.timeline.after(server.spend(server.costOf(payload)), () => this.isAlive && transmit());
    else transmit();
  }

  /** Freezes it, as SIGSTOP does: its clock runs on, and its timers and input wait. */
  pause(durationMs: number): void {
    if (!this.isAlive) return;
    this.isRunning = false;
    this.backlog ??= [];
    const thaw = this.timeline.after(durationMs, () => {
      if (!this.isAlive || this.timeline.nowMs < this.pausedUntilMs) return;
      const backlog = this.backlog ?? [];
      this.backlog = undefined;
      this.isRunning = true;
      for (const action of backlog) this.call(action);
    });
    this.pausedUntilMs = Math.max(this.pausedUntilMs, thaw.atMs);
    this.server?.pauseUntil(this.pausedUntilMs);
  }

  kill(): void {
    this.isAlive = false;
    this.isRunning = false;
    this.backlog = undefined;
    this.server?.clear();
  }
}
