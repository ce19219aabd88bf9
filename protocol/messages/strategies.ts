/** The messages of the placement strategies. */
export const strategyMessages = [] as const;
