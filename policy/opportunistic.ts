import type { NodeView } from "../protocol/node-view.ts";
import { NO_RESOURCES, type Resources } from "../protocol/resources.ts";

// Opportunistic tasks use unrequested capacity, and capacity that is requested but idle (ROSE).

/** The largest share of a node that they may take from requested capacity. */
const LENT_SHARE = 0.4;
/** A node of two cores still lends one, which is what most tasks request. */
const ONE_CORE_MILLIS = 1_000;
const START_UNDER = 0.8;
/** Above the bound for starting, so that a task is not evicted for its own arrival. */
const EVICT_OVER = 0.9;

type Key = "cpuMillis" | "memoryBytes";

function roomIn({ capacity, counted, used, opportunistic = NO_RESOURCES }: NodeView, key: Key, bound: number): number {
  const unasked = Math.max(0, capacity[key] - counted[key]) - opportunistic[key];
  const minLent = key === "cpuMillis" ? Math.min(ONE_CORE_MILLIS, capacity.cpuMillis / 2) : 0;
  const lent = Math.max(LENT_SHARE * capacity[key], minLent);
  const idle = Math.min(unasked + lent, bound * capacity[key] - used[key]);
  return Math.max(unasked, idle);
}

/** Tasks that requested no memory still use some, so unrequested memory may not be free. */
function usesMemoryOver({ capacity, used }: NodeView, bound: number): boolean {
  return capacity.memoryBytes > 0 && used.memoryBytes > bound * capacity.memoryBytes;
}

export function idleRoomOf(node: NodeView): Resources {
  if (usesMemoryOver(node, START_UNDER)) return NO_RESOURCES;
  const room = (key: Key): number => Math.max(0, Math.floor(roomIn(node, key, START_UNDER) + 1e-6));
  const unusedBytes = Math.max(0, node.capacity.memoryBytes - node.used.memoryBytes);
  return { cpuMillis: room("cpuMillis"), memoryBytes: Math.min(room("memoryBytes"), unusedBytes) };
}

/** Whether an opportunistic task must be evicted for regular work. */
export function isInTheWay(node: NodeView, request: Resources, use: Resources): boolean {
  if (use.memoryBytes > request.memoryBytes && usesMemoryOver(node, EVICT_OVER)) return true;
  if (use.memoryBytes > 0 && usesMemoryOver(node, 1)) return true;
  const keys = ["cpuMillis", "memoryBytes"] as const;
  return keys.some((key) => request[key] > 0 && roomIn(node, key, EVICT_OVER) < -1e-6);
}
