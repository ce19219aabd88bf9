import type { NodeView } from "../protocol/node-view.ts";
import { fitsIn, type Resources } from "../protocol/resources.ts";

export const NODE_CLASSES = ["idle", "proportional", "tight", "superTight", "disproportional", "overloaded"] as const;
export type NodeClass = (typeof NODE_CLASSES)[number];

const TIGHT_FROM = 0.7;
export const SUPER_TIGHT_ABOVE = 0.9;

export function cpuShareOf(taken: Resources, capacity: Resources): number {
  return taken.cpuMillis / capacity.cpuMillis;
}

/** A machine declared without memory goes by its CPU. */
export function memoryShareOf(taken: Resources, capacity: Resources): number {
  return capacity.memoryBytes > 0 ? taken.memoryBytes / capacity.memoryBytes : cpuShareOf(taken, capacity);
}

/** MASB's six classes, by measured use. Production requests above the capacity are overload too. */
export function classOf(node: Pick<NodeView, "tasks" | "used" | "production" | "capacity">): NodeClass {
  if (node.tasks === 0) return "idle";
  const cpu = cpuShareOf(node.used, node.capacity);
  const memory = memoryShareOf(node.used, node.capacity);
  const highest = Math.max(cpu, memory);
  if (highest > 1 || !fitsIn(node.production, node.capacity)) return "overloaded";
  if (highest > SUPER_TIGHT_ABOVE) return "superTight";
  if (highest < TIGHT_FROM) return "proportional";
  return Math.min(cpu, memory) >= TIGHT_FROM ? "tight" : "disproportional";
}
