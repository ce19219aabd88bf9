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

/** What a simulation adds. A live node needs none of it. */
export interface SyntheticHooks {
  /** Goes into tickets, as `machine`. */
  readonly machine?: string;
  readonly observer?: SyntheticObserver;
  /** Whether the machine that issued the ticket can be reached, and still expects the stay. */
  reaches?(ticket: Ticket): boolean;
  /** Stands in for the task's own pattern of use. */
  fixedUseOf?(task: TaskId): Resources | undefined;
}
