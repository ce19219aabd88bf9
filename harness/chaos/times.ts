/** Work and faults begin in this time. */
export const FAULT_PERIOD_MS = 45_000;
/** Every fault is over by then. */
export const RECOVERY_PERIOD_MS = 75_000;
/** By then the user has given up any command that was sent into a fault. */
export const CLEANUP_PERIOD_MS = RECOVERY_PERIOD_MS + 1_000;
