import type { Ticket } from "../../../agents/driver.ts";
import type { Work } from "../../../protocol/spec/job.ts";
import type { Assignment, MoveCost } from "../../../protocol/stay.ts";
import type { HostTask } from "../runners/host-task.ts";
import { type Receiver, reachTarget } from "./arrivals.ts";
import type { Bulk } from "./bulk.ts";

/** What a halted task has left, on this node, for the next stay to start from. */
export interface SavedState {
  /**
   * Hands it to the stay. If the task's processes exist already, gives what lets them go on, in place of a launch.
   * Throws if the node is at fault.
   */
  restore(task: HostTask): (() => void) | undefined;
  /** Drops it, unless it was restored. */
  abandon(): void;
}

export interface OutgoingTransfer {
  readonly task: HostTask;
  readonly predicted: MoveCost;
  readonly signal: AbortSignal;
  /** Reaches the receiver's `answer`. Throws if that throws, or the target stays silent. */
  ask(request: unknown): Promise<unknown>;
}

/** One way to move a task. */
export interface Transport<W extends Work = Work> {
  /** At the target. `key` is unique to this arrival, to name what it sets up. */
  expect(key: string, assignment: Assignment, work: W): Receiver & SavedState;
  send(transfer: OutgoingTransfer): Promise<Pick<MoveCost, "bytes" | "downtimeMs">>;
  /** At the source, if the move fails: takes the state from the halted task, which then leaves it alone. */
  takeState(halted: HostTask): SavedState | undefined;
}

/** Nothing travels: the task ends here and starts afresh there. */
export const restartTransport: Transport = {
  expect: () => ({ answer: async () => undefined, restore: () => undefined, abandon: () => {} }),
  send: async ({ task }) => {
    const haltedAtMs = performance.now();
    await task.halt();
    return { bytes: 0, downtimeMs: performance.now() - haltedAtMs };
  },
  takeState: () => undefined,
};

/** Sends a task to the target that issued the ticket, and measures what that cost. */
export async function send(
  transport: Transport,
  bulk: Bulk,
  ticket: Ticket,
  transfer: Omit<OutgoingTransfer, "ask">,
): Promise<MoveCost> {
  const startedAtMs = performance.now();
  const ask = await reachTarget(bulk, ticket, transfer.signal);
  transfer.signal.throwIfAborted();
  const { bytes, downtimeMs } = await transport.send({ ...transfer, ask });
  transfer.signal.throwIfAborted();
  return { bytes, durationMs: Math.round(performance.now() - startedAtMs), downtimeMs: Math.round(downtimeMs) };
}
