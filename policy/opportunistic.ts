import type { NodeView } from "../protocol/node-view.ts";
import { NO_RESOURCES, type Resources } from "../protocol/resources.ts";

// Opportunistic work has two sources of room: what nobody has asked for yet, and what is asked for but idle (ROSE).

/** The most of a node that it may hold beyond what nobody has asked for. */
const LENT_SHARE = 0.4;
const START_UNDER = 0.8;
/** Above the bound for starting, so that a task is not evicted for its own arrival. */
const EVICT_OVER = 0.9;

type Key = "cpuMillis" | "memoryBytes";

function roomIn({ capacity, counted, used, opportunistic = NO_RESOURCES }: NodeView, key: Key, bound: number): number {
  const unasked = Math.max(0, capacity[key] - counted[key]) - opportunistic[key];
  const idle = Math.min(unasked + LENT_SHARE * capacity[key], bound * capacity[key] - used[key]);
  return Math.max(unasked, idle);
}

export function idleRoomOf(node: NodeView): Resources {
  const room = (key: Key): number => Math.max(0, Math.floor(roomIn(node, key, START_UNDER) + 1e-6));
  return { cpuMillis: room("cpuMillis"), memoryBytes: room("memoryBytes") };
}

/** Whether opportunistic work is in the way of regular work. */
export function isInTheWay(node: NodeView): boolean {
  const keys = ["cpuMillis", "memoryBytes"] as const;
  return keys.some((key) => (node.opportunistic?.[key] ?? 0) > 0 && roomIn(node, key, EVICT_OVER) < -1e-6);
}
