import type { Resources } from "../../../protocol/resources.ts";
import type { Assignment, Ending, TaskId } from "../../../protocol/stay.ts";
import type { Ticket } from "../../driver.ts";

/** The same object from a stay's start to its end. */
export interface SyntheticStay {
  readonly assignment: Assignment;
  /** What it would use if it were not throttled. */
  readonly use: Resources;
  readonly throttledToMillis: number | undefined;
  readonly isStill: boolean;
}

/** What truly happens on the machine, at the moment that it happens. */
export interface SyntheticObserver {
  started(stay: SyntheticStay): void;
  /** Once per stay: it has stopped running, for a move or for good. */
  halted(stay: SyntheticStay): void;
  ended(stay: SyntheticStay, ending: Ending): void;
  /** Its use, its throttle, or whether it stands still. */
  changed(stay: SyntheticStay): void;
}

/** How a task truly behaves in a move, where that differs from the defaults. */
export interface SyntheticState {
  /** Sent besides its memory. */
  readonly overheadBytes?: number;
  /** Sent by a checkpoint move, in place of both. */
  readonly checkpointBytes?: number;
  readonly dirtyBytesPerSecond?: number;
  /** From being told to stop for a move until it has exited. */
  readonly saveMs?: number;
  /** How long it fails its health check after a move has started it again. */
  readonly restartMs?: number;
}

/** What a simulation adds. A live node needs only `bandwidthTo`. */
export interface SyntheticHooks {
  /** Goes into tickets, as `machine`. */
  readonly machine?: string;
  readonly observer?: SyntheticObserver;
  /** Whether the machine that issued the ticket can be reached, and still expects the stay. */
  reaches?(ticket: Ticket): boolean;
  /** In bytes per second, to the machine that issued the ticket. */
  bandwidthTo?(ticket: Ticket): number;
  stateOf?(task: TaskId): SyntheticState | undefined;
  /** Stands in for the task's own pattern of use. */
  fixedUseOf?(task: TaskId): Resources | undefined;
}
