export const ROLES = ["node", "broker", "local-master", "global-master"] as const;
export type Role = (typeof ROLES)[number];
