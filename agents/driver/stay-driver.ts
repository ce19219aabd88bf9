import type { VisibleState } from "../../policy/learned-cost.ts";
import { messageOf } from "../../protocol/errors.ts";
import type { Assignment, Ending, MoveCost, StayId, StopReason } from "../../protocol/stay.ts";
import { StayMap } from "../../protocol/stay-map.ts";
import type { Driver, DriverListener, FoundStay, Prepared, Ticket, TransferProgress, Transferred } from "../driver.ts";
import type { Clock } from "../ports.ts";
import { endingOf, PREPARING, RUNNING, type StayState } from "../stay-lifecycle.ts";
import type { Execution, ExecutionSource, PendingArrival, Runner, TaskWatcher } from "./runner.ts";
import { DriverStay, NOT_RUNNING, type StayOwner } from "./stay.ts";

interface ExpectedStay {
  readonly assignment: Assignment;
  readonly arrival: PendingArrival;
}

const stayOf = ({ assignment }: { readonly assignment: Assignment }): StayId => assignment.stay;

/** A new agent knows of no move, so a halted stay that is not lost is about to go on by itself. */
function foundOf({ assignment, state, execution }: DriverStay): FoundStay {
  return { assignment, state: state.name === "halted" ? RUNNING : state, ...execution.progress };
}

/** How a stay ends that was to go on from one which can no longer be resumed. */
function inheritedEnding(state: StayState | undefined): Omit<Ending, "ranMs"> {
  const ending = state?.name === "stopping" ? { cause: state.cause } : state && endingOf(state);
  return ending && ending.cause !== "migrated" ? ending : { cause: "lost", detail: "it could not be resumed" };
}

/** Holds a machine's stays from their start until they are forgotten, and has each run by the runner of its kind. */
export class StayDriver implements Driver, StayOwner {
  listener: DriverListener | undefined;
  attachment = 0;
  private readonly stays = new StayMap<DriverStay>(stayOf);
  private readonly expected = new StayMap<ExpectedStay>(stayOf);
  /** An agent that hears nothing until the paused stays of the last are gone: they may be running elsewhere. */
  private attaching: { readonly listener: DriverListener; readonly paused: readonly DriverStay[] } | undefined;

  constructor(
    readonly clock: Clock,
    private readonly runnerFor: (assignment: Assignment) => Runner,
    private readonly watchers: readonly TaskWatcher[],
  ) {}

  /** Before the first `attach`: takes over a stay that an earlier process left. */
  adopt<E extends Execution>(assignment: Assignment, state: StayState, source: ExecutionSource<E>): E {
    return this.add(assignment, state, source).execution;
  }

  assignmentOf(id: StayId): Assignment | undefined {
    return this.stays.get(id)?.assignment;
  }

  /** Those for which an arrival is prepared. */
  expectedStays(): StayId[] {
    return this.expected.values().map(stayOf);
  }

  attach(listener: DriverListener): void {
    const paused = this.stays.values().filter(({ isPaused }) => isPaused);
    this.detach();
    this.attaching = { listener, paused };
    this.onExit();
  }

  /** Stops reporting, and calls off every move. */
  detach(): void {
    this.attachment++;
    this.attaching = undefined;
    this.reportTo(undefined);
    for (const stay of this.expectedStays()) this.abandonArrival(stay);
    for (const stay of this.stays) stay.detach();
  }

  onExit(): void {
    if (!this.attaching?.paused.every(({ state }) => endingOf(state))) return;
    const { listener } = this.attaching;
    this.attaching = undefined;
    this.later(() => this.recover(listener))(undefined);
  }

  start(assignment: Assignment): void {
    if (this.stays.has(assignment.stay)) return;
    const source = this.takeArrival(assignment.stay) ?? this.runnerFor(assignment);
    this.add(assignment, PREPARING, source).execution.prepare();
  }

  stop(id: StayId, reason: StopReason): void {
    this.stays.get(id)?.stop(reason);
  }

  forget(id: StayId): void {
    const stay = this.stays.get(id);
    if (stay?.state.name !== "ended") return;
    this.stays.delete(id);
    stay.execution.forget?.();
  }

  extendLease(remainingMs: number): void {
    for (const watcher of this.watchers) watcher.extendLease(remainingMs);
  }

  throttle(id: StayId, cpuMillis: number | undefined): void {
    const stay = this.stays.get(id);
    if (stay && !endingOf(stay.state)) stay.execution.throttle(cpuMillis);
  }

  checkHealth(id: StayId, done: (problem: string | undefined) => void): void {
    const stay = this.stays.get(id);
    if (stay) stay.checkHealth(this.later(done));
    else this.later(done)(NOT_RUNNING);
  }

  beginPhase(id: StayId, phase: number): void {
    const execution = this.stays.get(id)?.execution;
    if (execution?.awaitedPhase === phase) execution.beginPhase?.(phase);
  }

  visibleStateOf(id: StayId): VisibleState | undefined {
    return this.stays.get(id)?.execution.visibleState?.();
  }

  prepareArrival(assignment: Assignment, done: (result: Prepared) => void): void {
    try {
      const arrival = this.expected.get(assignment.stay)?.arrival ?? this.runnerFor(assignment).expect(assignment);
      if (this.stays.has(assignment.stay)) arrival.abandon();
      else this.expected.set({ assignment, arrival });
      this.later(done)({ ticket: arrival.ticket });
    } catch (error) {
      this.later(done)({ error: messageOf(error) });
    }
  }

  abandonArrival(id: StayId): void {
    this.takeArrival(id)?.abandon();
  }

  transfer(id: StayId, ticket: Ticket, predicted: MoveCost, done: (result: Transferred) => void): void {
    const stay = this.stays.get(id);
    if (stay) stay.transfer(ticket, predicted, this.later(done));
    else this.later(done)({ error: NOT_RUNNING, halted: false });
  }

  progressOfTransfer(id: StayId): TransferProgress | undefined {
    return this.stays.get(id)?.transferProgress;
  }

  abortTransfer(id: StayId, error: string): void {
    this.stays.get(id)?.abortTransfer(error);
  }

  completeDeparture(id: StayId): void {
    const stay = this.stays.get(id);
    if (stay?.state.name === "halted") stay.stop("migrated");
  }

  resume(id: StayId, next: Assignment): void {
    if (this.stays.has(next.stay)) return;
    this.abandonArrival(next.stay);
    const halted = this.stays.get(id);
    if (halted?.state.name === "halted" && !halted.isTransferring) {
      const stay = this.add(next, PREPARING, { create: (handle) => halted.execution.resumeAs(handle) });
      halted.stop("migrated");
      stay.execution.prepare();
    } else this.add(next, PREPARING, this.runnerFor(next)).prepared(inheritedEnding(halted?.state));
  }

  private add<E extends Execution>(
    assignment: Assignment,
    state: StayState,
    source: ExecutionSource<E>,
  ): DriverStay<E> {
    const stay = new DriverStay(this, assignment, state, source);
    this.stays.set(stay);
    return stay;
  }

  private takeArrival(id: StayId): PendingArrival | undefined {
    const arrival = this.expected.get(id)?.arrival;
    if (arrival) this.expected.delete(id);
    return arrival;
  }

  private recover(listener: DriverListener): void {
    const stays = this.stays.values();
    this.reportTo(listener);
    listener.recovered(stays.map(foundOf));
    for (const { assignment, execution } of stays) {
      if (execution.awaitedPhase !== undefined) listener.awaitsPhase(assignment.stay, execution.awaitedPhase);
    }
  }

  private reportTo(listener: DriverListener | undefined): void {
    this.listener = listener;
    for (const watcher of this.watchers) watcher.reportTo(listener);
  }

  /** Defers each call, and drops it if another agent has attached by then. */
  private later<T>(callback: (value: T) => void): (value: T) => void {
    const { attachment } = this;
    return (value) => void this.clock.after(0, () => attachment === this.attachment && callback(value));
  }
}
