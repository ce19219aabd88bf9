import type { Policy } from "../../protocol/settings.ts";
import type { Strategy } from "./seam.ts";

const STRATEGIES: Partial<Record<Policy["placement"], Strategy>> = {};

/** Undefined for the placements that the core agents make themselves. */
export function strategyOf({ placement }: Policy): Strategy | undefined {
  return STRATEGIES[placement];
}
