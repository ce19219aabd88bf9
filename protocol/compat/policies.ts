import type { Policy } from "../spec/settings.ts";
import { STRATEGY_NAMES } from "../spec/strategy-settings.ts";

/**
 * The settings that work only if all agents have them, as text by key. A key is left out where its value asks nothing
 * of the others.
 */
export type SharedPolicy = Readonly<Record<string, string>>;

const KEYS = ["placement", "admission", "sync"] as const;

export function sharedPolicyOf({ placement, admission, sync }: Policy): SharedPolicy {
  return {
    ...(STRATEGY_NAMES.some((name) => name === placement) && { placement }),
    ...((admission === "flex" || admission === "timeshare") && { admission }),
    ...(sync && { sync: `{ refresh: ${sync.refresh}, every: ${sync.everyMs}ms }` }),
  };
}

export interface PolicyHolder {
  readonly name: string;
  readonly role: string;
  /** Absent for an agent of the first release, which does not say. */
  readonly policy?: SharedPolicy;
}

/** How the agent's policy differs from its peer's, in a sentence about the agent. */
export function findPolicyMismatch(agent: PolicyHolder, peer: PolicyHolder): string | undefined {
  if (!agent.policy || !peer.policy) return undefined;
  for (const key of KEYS) {
    const [own, other] = [agent.policy[key], peer.policy[key]];
    // Only masters synchronise views.
    if (own === other || (key === "sync" && (agent.role === "node" || peer.role === "node"))) continue;
    const difference =
      own === undefined
        ? `lacks the policy "${key}: ${other}" that ${peer.name} has`
        : `has the policy "${key}: ${own}", which ${peer.name} lacks`;
    return `${difference}, so tasks may wait for long; give every agent the same policy`;
  }
  return undefined;
}
