import type { VisibleState } from "../../policy/learned-cost.ts";
import type { Assignment, Ending, MoveCost } from "../../protocol/stay.ts";
import type { CompletedTransfer, DriverListener, FoundStay, Ticket, TransferProgress } from "../driver.ts";
import type { StayState } from "../stay-lifecycle.ts";
import type { PhasedExecution } from "./phases.ts";

export interface ExecutionSource<E extends Execution = Execution> {
  create(stay: StayHandle): E;
}

/** Runs one kind of work. The driver owns each stay's state, and calls its runner only when that state allows. */
export interface Runner extends ExecutionSource {
  /** At the target of a move: gets ready to receive. Throws if the task could not run here. */
  expect(assignment: Assignment): PendingArrival;
}

/** Either it creates the stay, which starts from whatever has arrived, or it is abandoned. */
export interface PendingArrival extends ExecutionSource {
  readonly ticket: Ticket;
  abandon(): void;
}

export type StayProgress = Omit<FoundStay, "assignment" | "state">;
export type TransferResult = CompletedTransfer | { readonly error: string };

export interface Transfer {
  readonly progress: TransferProgress;
  abort(reason: string): void;
}

/** A runner's side of one stay. */
export interface Execution extends PhasedExecution {
  readonly progress: StayProgress;
  /** In `preparing`: gets all that the task needs. Calls `prepared` once, now or later, even if it is stopped. */
  prepare(): void;
  /** On entering `running`. The runner holds the task to its timeout, and calls `exited` when nothing of it is left. */
  start(): void;
  /** In `stopping`, perhaps again with a shorter grace: aborts `prepare`, or asks the task to end and then kills it. */
  stop(cause: Ending["cause"], graceMs: number): void;
  /**
   * In `collecting`, even if it was never prepared or started: stores what the task leaves, and frees what it held.
   * Then calls `collected`, but never from inside a call to the driver.
   */
  collect(ending: Ending): void;
  forget?(): void;
  /** In any state before `collecting`. */
  throttle(cpuMillis: number | undefined): void;
  checkHealth(done: (problem: string | undefined) => void): void;
  /** As `Driver.visibleStateOf`. */
  readonly visibleState?: (() => VisibleState) | undefined;
  /** In `running`: calls `halted` when the task stands still, and `done` later, once, even if it is aborted. */
  transfer(ticket: Ticket, predicted: MoveCost, done: (result: TransferResult) => void): Transfer;
  /** In `halted`: gives its state to the stay `next`. It is then stopped with `migrated`. */
  resumeAs(next: StayHandle): Execution;
  /** In `halted`, when no agent knows of its move any more. True if it will `restart`, and false if it is lost. */
  resumeInPlace?(): boolean;
}

/** The driver's side of one stay. Each call is harmless when late or repeated. */
export interface StayHandle {
  readonly assignment: Assignment;
  readonly state: StayState;
  readonly isTransferring: boolean;
  prepared(failure?: Omit<Ending, "ranMs">): void;
  halted(): void;
  /** Its processes have exited because a halt asked them to. */
  saved(exit: Ending): void;
  /** Prepares and starts it again, once it has `saved`. */
  restart(): void;
  stop(cause: Ending["cause"], maxGraceMs?: number): void;
  exited(ending: Ending): void;
  collected(ending: Ending): void;
}

export type WatchListener = Pick<DriverListener, "measured" | "awaitsPhase">;

/** Watches the tasks of one or more runners, whether or not an agent is there. */
export interface TaskWatcher {
  /** As `Driver.extendLease`. */
  extendLease(remainingMs: number): void;
  /** A new listener is told every task's use afresh. */
  reportTo(listener: WatchListener | undefined): void;
}
