import type { TransferSample, VisibleState } from "../policy/learned-cost.ts";
import type { Resources } from "../protocol/resources.ts";
import type { Assignment, Ending, MoveCost, StayId, StopReason } from "../protocol/stay.ts";
import type { PhaseControl, PhaseListener, PhaseProgress } from "./driver/phases.ts";
import type { StayState } from "./stay-lifecycle.ts";

/** A stay that the driver found on this machine when the agent started. */
export interface FoundStay extends PhaseProgress {
  readonly assignment: Assignment;
  /** Never `reserved` or `halted`. Unless it is `ended`, the listener will hear of its ending. */
  readonly state: StayState;
  /** How long it has run on this node. */
  readonly ranMs: number;
  /** Of that, the time that suspending or shrinking has taken from it. */
  readonly forgoneMs?: number;
  /** What `throttle` last set, if it still holds. */
  readonly throttledToMillis?: number;
}

export interface Measurement {
  readonly stay: StayId;
  /** Smoothed demand: the CPU that the task would use if it could, so the sum can pass the node's capacity. */
  readonly use: Resources;
}

/** A driver calls these later, never from inside one of its own methods. */
export interface DriverListener extends PhaseListener {
  /** Once, before any other call: every stay that was started here and not yet forgotten. */
  recovered(stays: readonly FoundStay[]): void;
  /**
   * It has left `preparing`, and is being launched. Not for one that ends before. Repeated only for a stay that goes on
   * from its checkpoint because its move was cut off.
   */
  started(stay: StayId): void;
  /** Once per stay, when none of its processes is left, and what they leave has been collected. */
  ended(stay: StayId, ending: Ending): void;
  /** Whenever the driver has new figures. Stays that are left out have not changed. */
  measured(measurements: readonly Measurement[]): void;
}

/** Tells the source how to reach the place that a target has prepared. Only drivers look inside. */
export type Ticket = Readonly<Record<string, string | number>>;

export type Prepared = { readonly ticket: Ticket } | { readonly error: string };

/** The target has everything. The task is halted here, but can still `resume`. */
export interface CompletedTransfer {
  readonly measured: MoveCost;
  readonly sample: TransferSample;
}

export interface TransferProgress {
  readonly phase: "preparing" | "stopping" | "sending";
  readonly sentBytes: number;
  /** All that is known to need sending. The later rounds of a live move may add to it. */
  readonly totalBytes?: number;
  /** Of a live move, from 1. */
  readonly round?: number;
}

export type Transferred =
  | CompletedTransfer
  /** With `halted`, the task waits for `resume`. Without, it is still running, or `ended` tells how it ended. */
  | { readonly error: string; readonly halted: boolean };

/**
 * Runs tasks on one machine. Tasks, and what the driver knows of them, outlive the agent.
 * Every method is harmless when repeated, or when called for a stay that the driver does not have.
 */
export interface Driver extends PhaseControl {
  /** Starts reporting to `listener`, in place of any earlier one. */
  attach(listener: DriverListener): void;
  /**
   * Starts the stay, from its prepared arrival if it has one. A failure is an ending with `start-failed`; if it is the
   * node's own fault, the machine falls sick, and then the stay ends as `lost` with `neverStarted`.
   *
   * The driver stops it with `timed-out` once it has used up its job's `timeout`, even if the agent is dead or frozen.
   * `progressMs` counts towards that, and the time that `throttle` takes from it does not.
   */
  start(assignment: Assignment): void;
  /** Asks the task to end, and kills it after its grace period. The first reason becomes the ending's cause. */
  stop(stay: StayId, reason: StopReason): void;
  /** The ending is in the ledger, so the stay need not be recovered again. Its output stays readable. */
  forget(stay: StayId): void;
  /**
   * Tasks with `onDisconnect: stop` are killed, with `lease-expired`, unless this is called again within
   * `remainingMs`. That holds even if the agent is dead or frozen.
   */
  extendLease(remainingMs: number): void;
  /** Limits the task to this much CPU. 0 suspends it with its state, and undefined lifts the limit. `stop` still works. */
  throttle(stay: StayId, cpuMillis: number | undefined): void;
  /**
   * Runs the job's health check once, within its `everyMs`. `done` gets what was wrong, if anything.
   * For a stay that is preparing, it waits until that has started or ended.
   */
  checkHealth(stay: StayId, done: (problem: string | undefined) => void): void;

  /** What a move of it would have to send, as far as that shows beforehand. It is cheap, and may be a little old. */
  visibleStateOf(stay: StayId): VisibleState | undefined;
  /** At the target of a move: gets ready to receive. An arrival that is never started is not recovered. */
  prepareArrival(assignment: Assignment, done: (result: Prepared) => void): void;
  /** At the target: drops what `prepareArrival` set up. */
  abandonArrival(stay: StayId): void;
  /**
   * At the source: halts the task in the way that its `migration` says, and sends its state. Being halted is not an
   * ending, but `stop` ends a halted stay. If the agent dies meanwhile, the stay is recovered as `lost`, or as still
   * running where the driver could start it again from its checkpoint. `predicted` only sets a time-out.
   */
  transfer(stay: StayId, ticket: Ticket, predicted: MoveCost, done: (result: Transferred) => void): void;
  /** Undefined unless the stay's transfer is under way. */
  progressOfTransfer(stay: StayId): TransferProgress | undefined;
  /** Makes the stay's transfer fail with this error, unless that has already halted the task. */
  abortTransfer(stay: StayId, error: string): void;
  /** At the source: the target has taken over. Ends the halted stay with `migrated`, and frees what it kept. */
  completeDeparture(stay: StayId): void;
  /**
   * At the source: ends the halted stay with `migrated`, and goes on from its state as the stay `next`.
   * `next` always gets an ending: if the halted stay has been stopped or has ended, it is the same one, at once.
   */
  resume(stay: StayId, next: Assignment): void;
}
