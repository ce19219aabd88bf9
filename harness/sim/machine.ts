import { StayDriver } from "../../agents/driver/stay-driver.ts";
import type { SyntheticObserver, SyntheticState, SyntheticStay } from "../../agents/driver/synthetic/hooks.ts";
import { SyntheticRunner } from "../../agents/driver/synthetic/runner.ts";
import type { Driver, DriverListener, Prepared, Ticket, TransferProgress, Transferred } from "../../agents/driver.ts";
import type { Clock } from "../../agents/ports.ts";
import type { Agent, Machine, MachineDescription } from "../../agents/roles.ts";
import type { VisibleState } from "../../policy/learned-cost.ts";
import type { Problem } from "../../protocol/health.ts";
import type { Resources } from "../../protocol/resources.ts";
import {
  type Assignment,
  type Ending,
  type MoveCost,
  type StayId,
  type StopReason,
  stayKey,
  type TaskId,
} from "../../protocol/stay.ts";
import type { Process } from "../../simulator/process.ts";
import type { Facts } from "../facts/facts.ts";
import type { MachineFacts } from "../facts/types.ts";

const FULL_DISK: Problem = { check: "disk", detail: "its disk is full" };
const DISK_CHECK_MS = 5_000;

/** What the machines of one simulation share. */
export interface MachineContext {
  readonly facts: Facts;
  readonly clock: Clock;
  /** Whether a transfer from `source` can reach the arrival that the ticket names. */
  reaches(source: string, ticket: Ticket): boolean;
  /** In bytes per second, from `source` to the machine that issued the ticket. */
  bandwidth(source: MachineFacts, ticket: Ticket): number;
  readonly stateOf: (task: TaskId) => SyntheticState | undefined;
  readonly fixedUseOf: (task: TaskId) => Resources | undefined;
}

/**
 * A node's machine, and the driver that its agent sees. It notes everything that passes in the facts, and answers
 * through the agent's process, so that a frozen agent hears late and a dead one never.
 */
export class SimulatedMachine implements Machine, Driver, SyntheticObserver {
  readonly driver: Driver = this;
  readonly synthetic: SyntheticRunner;
  process: Process | undefined;
  agent: Agent | undefined;
  private readonly inner: StayDriver;
  private readonly facts: Facts;
  private listener: DriverListener | undefined;
  private isResuming = false;

  constructor(
    readonly host: MachineFacts,
    private readonly context: MachineContext,
  ) {
    this.facts = context.facts;
    this.synthetic = new SyntheticRunner(context.clock, {
      machine: host.name,
      observer: this,
      reaches: (ticket) => context.reaches(host.name, ticket),
      bandwidthTo: (ticket) => context.bandwidth(host, ticket),
      stateOf: context.stateOf,
      fixedUseOf: context.fixedUseOf,
    });
    this.inner = new StayDriver(context.clock, () => this.synthetic, [this.synthetic]);
  }

  /** Whether the arrival that a ticket names is still expected here. */
  awaits(ticket: Ticket): boolean {
    return this.inner.expectedStays().some((stay) => stayKey(stay) === ticket.stay);
  }

  get identity(): string {
    return `machine-${this.host.name}`;
  }

  describe(): MachineDescription {
    const { host } = this;
    host.described = host.description;
    host.knowsOfFullDisk = host.hasFullDisk;
    return host.hasFullDisk ? { ...host.description, problems: [FULL_DISK] } : host.description;
  }

  /** As on a real machine, the agent learns of it at the next check, or sooner from a start that fails. */
  setDiskFull(isFull: boolean): void {
    if (isFull === this.host.hasFullDisk) return;
    this.host.hasFullDisk = isFull;
    this.host.version++;
    this.context.clock.after(DISK_CHECK_MS, () => this.process?.call(() => this.agent?.refresh()));
  }

  isDrained(): boolean {
    return this.host.isDrained;
  }

  setDrained(drained: boolean): void {
    this.host.isDrained = drained;
  }

  setPower(isPowered: boolean): void {
    if (isPowered === this.host.isPowered) return;
    if (!isPowered) {
      this.inner.detach();
      this.synthetic.powerOff();
      this.facts.agentReplaced(this.host);
    }
    this.host.isPowered = isPowered;
    this.facts.emit("hostChanged", this.host);
  }

  attach(listener: DriverListener): void {
    const { facts, host, process } = this;
    facts.agentReplaced(host);
    this.listener = listener;
    this.inner.attach({
      recovered: (stays) => process?.call(() => listener.recovered(stays)),
      started: (stay) => process?.call(() => listener.started(stay)),
      ended: (stay, ending) => process?.call(() => listener.ended(stay, ending)),
      awaitsPhase: (stay, phase) => process?.call(() => listener.awaitsPhase(stay, phase)),
      measured: (measurements) =>
        process?.call(() => {
          for (const { stay: id, use } of measurements) {
            const stay = facts.stayOf(host, id);
            if (stay) facts.measured(stay, use);
          }
          listener.measured(measurements);
        }),
    });
  }

  start(assignment: Assignment): void {
    const { listener } = this;
    // An arrival has its folder already.
    if (!this.host.hasFullDisk || assignment.stay.move > 0) this.inner.start(assignment);
    else {
      const ending = { cause: "lost", neverStarted: true, detail: FULL_DISK.detail, ranMs: 0 } as const;
      this.failForFullDisk(() => listener?.ended(assignment.stay, ending));
    }
  }

  private failForFullDisk(fail: () => void): void {
    const { agent } = this;
    this.process?.after(0, () => {
      agent?.refresh();
      fail();
    });
  }

  stop(stay: StayId, reason: StopReason): void {
    this.inner.stop(stay, reason);
  }

  forget(stay: StayId): void {
    this.inner.forget(stay);
  }

  extendLease(remainingMs: number): void {
    this.inner.extendLease(remainingMs);
  }

  throttle(stay: StayId, cpuMillis: number | undefined): void {
    this.inner.throttle(stay, cpuMillis);
  }

  checkHealth(stay: StayId, done: (problem: string | undefined) => void): void {
    const { process } = this;
    this.inner.checkHealth(stay, (problem) => process?.call(() => done(problem)));
  }

  beginPhase(stay: StayId, phase: number): void {
    this.inner.beginPhase(stay, phase);
  }

  visibleStateOf(stay: StayId): VisibleState | undefined {
    return this.inner.visibleStateOf(stay);
  }

  prepareArrival(assignment: Assignment, done: (result: Prepared) => void): void {
    const { process } = this;
    this.facts.reserved(this.host, assignment);
    if (this.host.hasFullDisk) this.failForFullDisk(() => done({ error: FULL_DISK.detail }));
    else this.inner.prepareArrival(assignment, (result) => process?.call(() => done(result)));
  }

  abandonArrival(stay: StayId): void {
    this.facts.released(this.host, stay);
    this.inner.abandonArrival(stay);
  }

  transfer(id: StayId, ticket: Ticket, predicted: MoveCost, done: (result: Transferred) => void): void {
    const { facts, process } = this;
    const stay = facts.stayOf(this.host, id);
    if (stay) {
      stay.isMoving = true;
      facts.emit("transferring", stay, String(ticket.machine));
    }
    this.inner.transfer(id, ticket, predicted, (result) => {
      if (stay) stay.isMoving = false;
      if ("measured" in result) facts.emit("transferred", result.measured);
      process?.call(() => done(result));
    });
  }

  progressOfTransfer(stay: StayId): TransferProgress | undefined {
    return this.inner.progressOfTransfer(stay);
  }

  abortTransfer(stay: StayId, error: string): void {
    const progress = this.inner.progressOfTransfer(stay);
    this.inner.abortTransfer(stay, error);
    if (progress && !this.inner.progressOfTransfer(stay)) this.facts.emit("aborted", progress.sentBytes);
  }

  completeDeparture(stay: StayId): void {
    this.inner.completeDeparture(stay);
  }

  resume(stay: StayId, next: Assignment): void {
    this.isResuming = true;
    this.inner.resume(stay, next);
    this.isResuming = false;
  }

  started(run: SyntheticStay): void {
    this.facts.started(this.host, run, this.isResuming);
  }

  halted(run: SyntheticStay): void {
    const stay = this.facts.stayOf(this.host, run.assignment.stay);
    if (stay) this.facts.halted(stay);
  }

  ended(run: SyntheticStay, ending: Ending): void {
    const stay = this.facts.stayOf(this.host, run.assignment.stay);
    if (stay) this.facts.ended(stay, ending);
  }

  changed(run: SyntheticStay): void {
    const stay = this.facts.stayOf(this.host, run.assignment.stay);
    if (stay) this.facts.changed(stay, run);
  }
}
