/** Every failure time-out follows from the heartbeat. docs/design/faults.md explains why they are safe together. */
export interface Timeouts {
  readonly heartbeatMs: number;
  /** For an answer to a message outside a session. */
  readonly replyMs: number;
  /** A silent node gets no new work after this. */
  readonly suspectMs: number;
  /** From the sending of a renewal that the ledger accepted. */
  readonly masterLeaseMs: number;
  /** A standby claims a lease that has not changed for this long. */
  readonly takeoverMs: number;
  /** From the sending of a heartbeat that the master answered. */
  readonly nodeLeaseMs: number;
  /** A silent node's tasks count as lost. The margin over its lease covers clock drift and the kill itself. */
  readonly nodeLostMs: number;
  /** A new master waits this long before it judges: by then every lease that an earlier one gave has run out. */
  readonly listenMs: number;
  /** The tasks of a cell with no master count as lost. */
  readonly cellLostMs: number;
}

const MAX_REPLY_MS = 20_000;
/** A node whose figures have not changed still reports to the brokers this often. */
export const BEATS_PER_BROKER_REPORT = 10;

/** A node repeats its request for a disruption permit this often. */
export const DISRUPTION_REQUEST_EVERY_MS = 1_000;

/** All agents of a process share the one that they last asked for. */
let latest: Timeouts | undefined;

export function timeoutsOf(heartbeatMs: number): Timeouts {
  if (latest?.heartbeatMs === heartbeatMs) return latest;
  latest = {
    heartbeatMs,
    replyMs: Math.min(MAX_REPLY_MS, heartbeatMs / 2),
    suspectMs: 2.5 * heartbeatMs,
    masterLeaseMs: 3 * heartbeatMs,
    takeoverMs: 3.25 * heartbeatMs,
    nodeLeaseMs: 6 * heartbeatMs,
    nodeLostMs: 7 * heartbeatMs,
    listenMs: 10 * heartbeatMs,
    cellLostMs: 30 * heartbeatMs,
  };
  return latest;
}
