import type { Assignment, MoveCost } from "../../../protocol/stay.ts";
import type { HostStay } from "../host-stay.ts";
import type { KeeperLink } from "../keeper/link/link.ts";
import type { LaunchContext } from "../runners/launch.ts";

/** What the driver lends to a way of moving. */
export interface MoveHost {
  readonly site: LaunchContext;
  readonly keeper: KeeperLink;
  /** Throws if the task could not start here. */
  check(assignment: Assignment): void;
  /** Starts the stay's processes, with whatever is in its checkpoint folder. */
  launch(stay: HostStay): void;
  /** Says whether a stay that is halted goes on here, from its checkpoint, if its agent stops. Throws if unrecorded. */
  setResumable(stay: HostStay, isResumable: boolean): void;
  /** Asks the stay's processes to end, and waits. Throws if it ended in another way meanwhile. */
  halt(stay: HostStay): Promise<void>;
  /** Runs in the background. A failure is logged. */
  chore(what: string, work: Promise<unknown>): void;
}

/** A place that the target holds for a stay. */
export interface Arrival {
  /** Answers the source's requests, once each and in order. */
  answer(request: unknown): Promise<unknown>;
  /** False if nothing complete has arrived. */
  start(stay: HostStay): boolean;
  abandon(): void;
}

export interface OutgoingTransfer {
  readonly stay: HostStay;
  readonly predicted: MoveCost;
  readonly signal: AbortSignal;
  /** Reaches the arrival's `answer`. Throws if that throws, or the target stays silent. */
  ask(request: unknown): Promise<unknown>;
}

/** One way to move a task. */
export interface Transport {
  /** `key` is unique to this arrival, to name what it sets up. */
  expect(assignment: Assignment, key: string): Arrival;
  send(departure: OutgoingTransfer): Promise<Pick<MoveCost, "bytes" | "downtimeMs">>;
  /** Goes on here, as `next`, from the state of a halted stay. */
  resume(halted: HostStay, next: HostStay): void;
}

/** Nothing travels: the task ends here and starts afresh there. */
export function restartMover(host: MoveHost): Transport {
  return {
    expect: () => ({ answer: async () => undefined, start: () => false, abandon: () => {} }),
    send: async ({ stay }) => {
      const haltedAtMs = performance.now();
      await host.halt(stay);
      return { bytes: 0, downtimeMs: performance.now() - haltedAtMs };
    },
    resume: (_halted, next) => host.launch(next),
  };
}
