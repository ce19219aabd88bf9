import type { CompletedTransfer, Ticket, TransferProgress } from "../../../agents/driver.ts";
import type { TransferSample, VisibleState } from "../../../policy/learned-cost.ts";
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
  progressed(progress: TransferProgress): void;
}

export type Sent = Pick<MoveCost, "bytes" | "downtimeMs"> & Omit<TransferSample, "latencyMs">;

/** One way to move a task. */
export interface Transport<W extends Work = Work> {
  /** At the target. `key` is unique to this arrival, to name what it sets up. */
  expect(key: string, assignment: Assignment, work: W): Receiver & SavedState;
  /** For a task that has started here. What it gives tells at once what can be seen of the task's state. */
  watch?(task: HostTask): () => VisibleState;
  send(transfer: OutgoingTransfer): Promise<Sent>;
  /** At the source, if the move fails: takes the state from the halted task, which then leaves it alone. */
  takeState(halted: HostTask): SavedState | undefined;
}

/** Nothing travels: the task ends here and starts afresh there. */
export const restartTransport: Transport = {
  expect: () => ({ answer: async () => undefined, restore: () => undefined, abandon: () => {} }),
  send: async ({ task, progressed }) => {
    progressed({ phase: "stopping", sentBytes: 0 });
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
): Promise<CompletedTransfer> {
  const startedAtMs = performance.now();
  const target = await reachTarget(bulk, ticket, transfer.signal);
  transfer.signal.throwIfAborted();
  const { bytes, downtimeMs, ...sample } = await transport.send({ ...transfer, ask: target.ask });
  transfer.signal.throwIfAborted();
  return {
    measured: { bytes, durationMs: Math.round(performance.now() - startedAtMs), downtimeMs: Math.round(downtimeMs) },
    sample: { ...sample, latencyMs: target.latencyMs() },
  };
}
