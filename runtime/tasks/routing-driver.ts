import type { Driver, DriverListener, FoundStay, Prepared, Ticket, Transferred } from "../../agents/driver.ts";
import { type Assignment, type MoveCost, type StayId, type StopReason, stayKey } from "../../protocol/stay.ts";

const REMEMBERED_JOBS = 256;

/** Gives synthetic work to one driver and real work to another. */
export class RoutingDriver implements Driver {
  private readonly syntheticStays = new Set<string>();
  /** Lets a reader of output learn that a forgotten stay simply had none. */
  private readonly recentSyntheticJobs = new Set<string>();

  constructor(
    private readonly real: Driver,
    private readonly synthetic: Driver,
  ) {}

  isSynthetic(stay: StayId): boolean {
    return this.recentSyntheticJobs.has(stay.job) || this.syntheticStays.has(stayKey(stay));
  }

  attach(listener: DriverListener): void {
    const found: (readonly FoundStay[])[] = [];
    const held: (() => void)[] = [];
    // The listener must hear `recovered` first, and that waits for both drivers.
    const pass = (call: () => void): void => void (found.length < 2 ? held.push(call) : call());
    const merged: DriverListener = {
      recovered: (stays) => {
        if (found.push(stays) < 2) return;
        listener.recovered(found.flat());
        for (const call of held.splice(0)) call();
      },
      started: (stay) => pass(() => listener.started(stay)),
      ended: (stay, ending) => pass(() => listener.ended(stay, ending)),
      measured: (measurements) => pass(() => listener.measured(measurements)),
      awaitsPhase: (stay, phase) => pass(() => listener.awaitsPhase(stay, phase)),
    };
    this.synthetic.attach(merged);
    this.real.attach(merged);
  }

  start(assignment: Assignment): void {
    this.admit(assignment).start(assignment);
  }

  stop(stay: StayId, reason: StopReason): void {
    this.ownerOf(stay).stop(stay, reason);
  }

  forget(stay: StayId): void {
    this.ownerOf(stay).forget(stay);
    this.syntheticStays.delete(stayKey(stay));
  }

  extendLease(remainingMs: number): void {
    this.synthetic.extendLease(remainingMs);
    this.real.extendLease(remainingMs);
  }

  throttle(stay: StayId, cpuMillis: number | undefined): void {
    this.ownerOf(stay).throttle(stay, cpuMillis);
  }

  checkHealth(stay: StayId, done: (problem: string | undefined) => void): void {
    this.ownerOf(stay).checkHealth(stay, done);
  }

  beginPhase(stay: StayId, phase: number): void {
    this.ownerOf(stay).beginPhase(stay, phase);
  }

  prepareArrival(assignment: Assignment, done: (result: Prepared) => void): void {
    (assignment.spec.work.kind === "synthetic" ? this.synthetic : this.real).prepareArrival(assignment, done);
  }

  abandonArrival(stay: StayId): void {
    this.synthetic.abandonArrival(stay);
    this.real.abandonArrival(stay);
  }

  transfer(stay: StayId, ticket: Ticket, predicted: MoveCost, done: (result: Transferred) => void): void {
    this.ownerOf(stay).transfer(stay, ticket, predicted, done);
  }

  completeDeparture(stay: StayId): void {
    this.ownerOf(stay).completeDeparture(stay);
  }

  resume(stay: StayId, next: Assignment): void {
    this.admit(next).resume(stay, next);
  }

  private ownerOf(stay: StayId): Driver {
    return this.syntheticStays.has(stayKey(stay)) ? this.synthetic : this.real;
  }

  private admit({ stay, spec }: Assignment): Driver {
    if (spec.work.kind !== "synthetic") return this.real;
    this.syntheticStays.add(stayKey(stay));
    const jobs = this.recentSyntheticJobs.add(stay.job);
    if (jobs.size > REMEMBERED_JOBS) jobs.delete(jobs.values().next().value ?? "");
    return this.synthetic;
  }
}
