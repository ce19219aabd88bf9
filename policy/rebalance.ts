import type { NodeView } from "../protocol/node-view.ts";
import { add, type Resources, subtract } from "../protocol/resources.ts";
import type { Policy } from "../protocol/spec/settings.ts";
import { SUPER_TIGHT_ABOVE } from "./node-class.ts";
import { loadOf } from "./score.ts";

// Rebalancing moves. All go in one direction, towards even load or towards packing, so none undoes another.

/** A node is crowded when another's load is lower by this much. */
const CROWDED_BY = 0.5;
/** A move must lower the higher load of the pair, and leave the target this far under where the source was. */
const CLEAR_GAIN = 0.2;
/** Under `packing: tight`, a node this lightly loaded is worth emptying. */
const SPARSE_UP_TO = 0.5;

type Loaded = Pick<NodeView, "used" | "capacity">;

interface Balance {
  isClearGain(source: Loaded, target: Loaded, use: Resources): boolean;
  /** The nodes that should try to move some work. One that cannot does not block the others. */
  restless(nodes: readonly NodeView[], isStuck: (node: NodeView) => boolean): NodeView[];
}

function loadWith({ used, capacity }: Loaded, use: Resources): number {
  return loadOf({ used: add(used, use), capacity });
}

function lightestFirst(nodes: readonly NodeView[]): { node: NodeView; load: number }[] {
  return nodes
    .filter((node) => node.state === "ready")
    .map((node) => ({ node, load: loadOf(node) }))
    .sort((left, right) => left.load - right.load);
}

const EVEN: Balance = {
  isClearGain(source, target, use) {
    const before = loadOf(source);
    const after = loadOf({ used: subtract(source.used, use), capacity: source.capacity });
    return after < before && loadWith(target, use) <= before - CLEAR_GAIN && loadOf(target) < after;
  },
  // The fullest nodes: one for each node that has far more room.
  restless(nodes) {
    if (nodes.every(({ tasks }) => tasks < 2)) return [];
    const byLoad = lightestFirst(nodes);
    return byLoad
      .filter(({ node }) => node.tasks > 1)
      .reverse()
      .filter(({ load }, rank) => load - (byLoad[rank]?.load ?? load) >= CROWDED_BY)
      .map(({ node }) => node);
  },
};

const PACKED: Balance = {
  isClearGain: (source, target, use) =>
    loadOf(source) <= SPARSE_UP_TO && loadOf(target) >= loadOf(source) && loadWith(target, use) <= SUPER_TIGHT_ABOVE,
  // The lightest few, for as long as the others have room for all their work. Two equal nodes are never both asked.
  restless(nodes, isStuck) {
    const busy = lightestFirst(nodes).filter(({ node }) => node.tasks > 0);
    const roomOf = (load: number): number => Math.max(0, SUPER_TIGHT_ABOVE - load);
    let room = busy.reduce((sum, { load }) => sum + roomOf(load), 0);
    return busy
      .slice(0, -1)
      .filter(({ node }) => !isStuck(node))
      .slice(0, Math.ceil(busy.length / 10))
      .filter(({ load }) => {
        room -= roomOf(load) + load;
        return load <= SPARSE_UP_TO && room >= 0;
      })
      .map(({ node }) => node);
  },
};

export function balanceOf({ packing }: Policy): Balance {
  return packing === "tight" ? PACKED : EVEN;
}
