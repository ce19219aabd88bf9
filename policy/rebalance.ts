import type { NodeView } from "../protocol/node-view.ts";
import { add, type Resources, subtract } from "../protocol/resources.ts";
import { loadOf } from "./score.ts";

// Moves that no overload forces. Each must leave the pair of nodes clearly more even, so none is ever undone.

/** A node is crowded when another's load is lower by this much. */
const CROWDED_BY = 0.5;
/** A move must lower the higher load of the pair, and leave the target this far under where the source was. */
const CLEAR_GAIN = 0.2;

type Loaded = Pick<NodeView, "used" | "capacity">;

export function isClearGain(source: Loaded, target: Loaded, use: Resources): boolean {
  const before = loadOf(source);
  const sourceAfter = loadOf({ used: subtract(source.used, use), capacity: source.capacity });
  const targetAfter = loadOf({ used: add(target.used, use), capacity: target.capacity });
  return sourceAfter < before && targetAfter <= before - CLEAR_GAIN && loadOf(target) < sourceAfter;
}

/** Nodes that should look for a better place for some work: the fullest, and one for each node with far more room. */
export function crowdedNodes(nodes: readonly NodeView[]): NodeView[] {
  const byLoad = nodes
    .filter((node) => node.state === "ready")
    .map((node) => ({ node, load: loadOf(node) }))
    .sort((left, right) => left.load - right.load);
  return byLoad
    .filter(({ node }) => node.tasks > 1)
    .reverse()
    .filter(({ load }, rank) => load - (byLoad[rank]?.load ?? load) >= CROWDED_BY)
    .map(({ node }) => node);
}
