/** Work and faults begin in this time. */
export const FAULT_PERIOD_MS = 45_000;
/** Every fault is over by then. */
export const RECOVERY_PERIOD_MS = 75_000;
/** By then every command that was sent during a fault has timed out. */
export const CLEANUP_PERIOD_MS = RECOVERY_PERIOD_MS + 1_000;
