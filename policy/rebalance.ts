import type { NodeView } from "../protocol/node-view.ts";
import type { Policy } from "../protocol/spec/settings.ts";
import { SUPER_TIGHT_ABOVE } from "./node-class.ts";
import { type Loaded, meanLoadOf, type Purpose, withUseOf } from "./payoff.ts";
import { loadOf } from "./score.ts";
import type { Varying } from "./variation.ts";

// Rebalancing moves. All go in one direction, towards even load or towards packing, so none undoes another.

/** A node is crowded when another's load is lower by this much. */
const CROWDED_BY = 0.5;
/** A move must lower the higher load of the pair, and leave the target this far under where the source was. */
const CLEAR_GAIN = 0.2;
/** Under `packing: tight`, a node this lightly loaded is worth emptying. */
const SPARSE_UP_TO = 0.5;

interface Balance {
  /** Why it moves a task, as users read it. */
  readonly reason: string;
  purposeOf(source: NodeView, outlook: { readonly turnoverMs: number; readonly pinnedMs: number }): Purpose;
  isClearGain(source: Loaded, target: Loaded, task: Varying): boolean;
  /** The nodes that should try to move some work. One that cannot does not block the others. */
  restless(nodes: readonly NodeView[], isStuck: (node: NodeView) => boolean): NodeView[];
}

/** A gain must hold by both, or a passing burst or lull would be evened out with moves that last. */
const MEASURES: readonly ((node: Loaded) => number)[] = [loadOf, meanLoadOf];

function lightestFirst(nodes: readonly NodeView[]): { node: NodeView; load: number }[] {
  return nodes
    .filter((node) => node.state === "ready")
    .map((node) => ({ node, load: meanLoadOf(node) }))
    .sort((left, right) => left.load - right.load);
}

const EVEN: Balance = {
  reason: "to even out load",
  purposeOf: (_, { turnoverMs }) => ({ kind: "spread", turnoverMs }),
  isClearGain: (source, target, task) =>
    MEASURES.every((load) => {
      const [before, after] = [load(source), load(withUseOf(source, task, -1))];
      return after < before && load(withUseOf(target, task, 1)) <= before - CLEAR_GAIN && load(target) < after;
    }),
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
  reason: "to empty its node",
  purposeOf: ({ tasks }, { pinnedMs }) => ({ kind: "pack", tasks, pinnedMs }),
  isClearGain: (source, target, task) =>
    meanLoadOf(target) >= meanLoadOf(source) &&
    MEASURES.every((load) => load(source) <= SPARSE_UP_TO && load(withUseOf(target, task, 1)) <= SUPER_TIGHT_ABOVE),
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
