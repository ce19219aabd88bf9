import type { NodeView } from "../protocol/node-view.ts";
import { labelOf } from "../protocol/spec/constraints.ts";
import type { TaskSpec } from "../protocol/spec/job.ts";
import { keepsSpread, preferencesMet } from "./score.ts";

function highest(nodes: readonly NodeView[], rankOf: (node: NodeView) => number): readonly NodeView[] {
  const best = nodes.reduce((most, node) => Math.max(most, rankOf(node)), Number.NEGATIVE_INFINITY);
  return nodes.filter((node) => rankOf(node) === best);
}

/**
 * The nodes that suit a moving task best. As at its first placement, preferences come first, and then the domain with
 * the fewest `peers`. Among equals it stays near its `source`.
 */
export function bestForSpread(
  nodes: readonly NodeView[],
  spec: TaskSpec,
  peers: readonly NodeView[],
  source: NodeView | undefined,
): readonly NodeView[] {
  const domainOf = ({ labels }: NodeView): string | undefined => spec.spread && labelOf(labels, spec.spread);
  const counts = new Map<string | undefined, number>();
  for (const domain of peers.map(domainOf)) counts.set(domain, (counts.get(domain) ?? 0) + 1);
  const ranks: ((node: NodeView) => number)[] = [
    (node) => preferencesMet(node, spec),
    (node) => -(counts.get(domainOf(node)) ?? 0),
    (node) => Number(node.cell === source?.cell),
    (node) => Number(source !== undefined && keepsSpread(spec, source, node)),
  ];
  return ranks.reduce(highest, nodes);
}
