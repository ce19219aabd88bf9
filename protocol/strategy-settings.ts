/** The values of `placement` that agents/strategies/ provides. */
export const STRATEGY_NAMES = [] as const;

/** The keys of `policy` that only those read. */
export const strategySettingsShape = {};
