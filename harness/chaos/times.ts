/** Work and faults begin in this time. */
export const STORM_MS = 45_000;
/** Every fault is over by then. */
export const CALM_MS = 75_000;
/** By then the user has given up any command that was sent into a fault. */
export const TIDY_MS = CALM_MS + 1_000;
