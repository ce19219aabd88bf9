import { groups } from "../protocol/addresses.ts";
import { ClusterError, InputError } from "../protocol/errors.ts";
import type { NodeState, NodeView } from "../protocol/node-view.ts";
import { amountOf, namesIn, type Resources } from "../protocol/resources.ts";
import { type Answer, type Cluster, unlessSilent } from "./cluster.ts";
import { didYouMean } from "./files/check.ts";
import { compareNames, quoted } from "./text.ts";

/** One silent cell should not hold up what the others have to say. */
const CELL_PATIENCE_MS = 3_000;

export interface Census {
  /** By cell, then by name. */
  readonly nodes: readonly NodeView[];
  /** Cells whose master did not answer. Their nodes are missing from `nodes`. */
  readonly silentCells: readonly string[];
}

export function describeCluster(cluster: Cluster, patienceMs?: number): Promise<Answer<"ClusterQuery">> {
  return cluster.ask(groups.anyGlobalMaster, { type: "ClusterQuery" }, { whom: "the global master", patienceMs });
}

async function nodesOfCell(cluster: Cluster, cell: string, patienceMs: number): Promise<NodeView[]> {
  const options = {
    whom: `the master of cell ${quoted(cell)}`,
    patienceMs: Math.min(CELL_PATIENCE_MS, patienceMs),
  };
  const nodes = new Map<string, NodeView>();
  for (let offset = 0; ; ) {
    const page = await cluster.ask(groups.master(cell), { type: "NodesQuery", offset }, options);
    for (const node of page.nodes) nodes.set(node.name, node);
    offset += page.nodes.length;
    if (offset >= page.total || page.nodes.length === 0) break;
  }
  return [...nodes.values()].sort((left, right) => compareNames(left.name, right.name));
}

export async function takeCensus(cluster: Cluster, patienceMs = cluster.patienceMs): Promise<Census> {
  const cells = (await describeCluster(cluster, patienceMs)).cells.map(({ name }) => name).sort(compareNames);
  const answers = await Promise.all(cells.map((cell) => nodesOfCell(cluster, cell, patienceMs).catch(unlessSilent)));
  return {
    nodes: answers.flatMap((nodes) => nodes ?? []),
    silentCells: cells.filter((_, index) => answers[index] === undefined),
  };
}

export function findNode({ nodes, silentCells }: Census, name: string): NodeView {
  const node = nodes.find((each) => each.name === name);
  if (node) return node;
  if (silentCells[0] !== undefined) {
    const cell = quoted(silentCells[0]);
    throw new ClusterError(`cannot find node ${quoted(name)}: the master of cell ${cell} does not answer`);
  }
  const names = nodes.map((each) => each.name);
  throw new InputError(`there is no node ${quoted(name)}; ${didYouMean(name, names) ?? '"haggle nodes" lists them'}`);
}

/** Cores, bytes of memory, and units of any other resource. */
export type Amounts = Readonly<Record<string, number>>;

export interface NodeInfo {
  readonly name: string;
  readonly cell: string;
  /** Only a `ready` node takes work. */
  readonly state: NodeState;
  readonly labels: Readonly<Record<string, string>>;
  readonly tasks: number;
  readonly capacity: Amounts;
  readonly requested: Amounts;
  /** As measured. A task that is not yet measured counts at its request. */
  readonly used: Amounts;
  /** How much of each GPU is requested, from 0 to 1, by device number. */
  readonly gpus: readonly number[];
}

export function amountsOf(resources: Resources): Amounts {
  return Object.fromEntries(
    namesIn(resources).map((name) => [name, amountOf(resources, name) / (name === "memory" ? 1 : 1000)]),
  );
}

export function nodeInfoOf(node: NodeView): NodeInfo {
  const { name, cell, state, labels, tasks, capacity, requested, used, gpuMillis = [] } = node;
  const amounts = { capacity: amountsOf(capacity), requested: amountsOf(requested), used: amountsOf(used) };
  return { name, cell, state, labels, tasks, ...amounts, gpus: gpuMillis.map((millis) => millis / 1000) };
}
