import { type Assignment, type StayId, stayKey } from "../../../protocol/stay.ts";
import { StayMap } from "../../../protocol/stay-map.ts";
import type { Cancel, Clock } from "../../ports.ts";
import type { Execution, PendingArrival, Runner, StayHandle, TaskWatcher, WatchListener } from "../runner.ts";
import { SyntheticExecution, type SyntheticHost } from "./execution.ts";
import type { SyntheticHooks } from "./hooks.ts";

/** How long a change of use takes to show in the measurements. */
const MEASURE_DELAY_MS = 1_000;

const stayOf = ({ assignment }: SyntheticExecution): StayId => assignment.stay;
const isLeased = ({ assignment }: SyntheticExecution): boolean => assignment.spec.onDisconnect === "stop";

/** Runs tasks that only take time and pretend to use resources. It needs a clock, and nothing else. */
export class SyntheticRunner implements Runner, TaskWatcher, SyntheticHost {
  slowdown = 1;
  failsLaunches = false;
  listener: WatchListener | undefined;
  /** From their start to their exit. */
  private readonly tasks = new StayMap(stayOf);
  private readonly unmeasured = new StayMap(stayOf);
  private measureTimer: Cancel | undefined;
  private leasedTasks = 0;
  private leaseEndsAtMs = Number.POSITIVE_INFINITY;
  private leaseTimer: Cancel | undefined;

  constructor(
    readonly clock: Clock,
    readonly hooks: SyntheticHooks = {},
  ) {}

  create(stay: StayHandle): Execution {
    return new SyntheticExecution(this, stay, stay.assignment.progressMs);
  }

  expect({ stay }: Assignment): PendingArrival {
    const ticket = { kind: "synthetic", machine: this.hooks.machine ?? "", stay: stayKey(stay) };
    return { ticket, create: (handle) => this.create(handle), abandon() {} };
  }

  extendLease(remainingMs: number): void {
    this.leaseEndsAtMs = this.clock.nowMs() + remainingMs;
    if (this.leasedTasks > 0) this.watchLease();
  }

  reportTo(listener: WatchListener | undefined): void {
    this.listener = listener;
    if (listener) for (const task of this.tasks) this.measureSoon(task);
  }

  /** From now on tasks take `slowdown` times as long, and with `failsLaunches` each new one fails. */
  degrade(failsLaunches: boolean, slowdown: number): void {
    this.failsLaunches = failsLaunches;
    this.slowdown = slowdown;
    for (const task of this.tasks) task.replan();
  }

  /** Applies `fixedUseOf` to the tasks that are already running. */
  refreshUse(): void {
    for (const task of this.tasks) {
      const use = this.hooks.fixedUseOf?.(task.assignment.stay);
      if (use) task.fixUse(use);
    }
  }

  /** The machine dies, and every task is lost. Detach the driver first, so that only the next agent hears of it. */
  powerOff(): void {
    for (const task of this.tasks) task.stop("lost");
    this.measureTimer?.();
    this.measureTimer = undefined;
  }

  started(task: SyntheticExecution): void {
    this.tasks.set(task);
    this.hooks.observer?.started(task);
    if (isLeased(task) && this.leasedTasks++ === 0) this.watchLease();
  }

  halted(task: SyntheticExecution): void {
    this.unmeasured.delete(stayOf(task));
    this.hooks.observer?.halted(task);
  }

  exited(task: SyntheticExecution): void {
    this.tasks.delete(stayOf(task));
    if (isLeased(task) && --this.leasedTasks === 0) this.watchLease();
  }

  measureSoon(task: SyntheticExecution): void {
    this.unmeasured.set(task);
    this.measureTimer ??= this.clock.after(MEASURE_DELAY_MS, () => {
      this.measureTimer = undefined;
      const measurements = this.unmeasured.values().map(({ assignment, use }) => ({ stay: assignment.stay, use }));
      this.unmeasured.clear();
      if (measurements.length > 0) this.listener?.measured(measurements);
    });
  }

  private watchLease(): void {
    this.leaseTimer?.();
    this.leaseTimer = undefined;
    if (this.leasedTasks === 0 || this.leaseEndsAtMs === Number.POSITIVE_INFINITY) return;
    this.leaseTimer = this.clock.after(Math.max(0, this.leaseEndsAtMs - this.clock.nowMs()), () => {
      for (const task of this.tasks) if (isLeased(task)) task.stop("lease-expired");
    });
  }
}
