import { setTimeout as sleep } from "node:timers/promises";
import { hasCapability } from "../protocol/compat/capabilities.ts";
import { ClusterError, InputError } from "../protocol/errors.ts";
import { formatProblems, type Problem } from "../protocol/health.ts";
import type { NodeState, NodeView } from "../protocol/node-view.ts";
import { amountOf, namesIn, type Resources } from "../protocol/resources.ts";
import { groups } from "../protocol/wire/addresses.ts";
import type { StandInRole } from "../protocol/wire/messages/session.ts";
import { type Answer, type Cluster, SilenceError, unlessSilent } from "./cluster.ts";
import { didYouMean } from "./files/check.ts";
import { compareNames, listed, quoted } from "./text.ts";

/** Short, so that one unresponsive cell does not delay the listing of the others. */
const CELL_TIMEOUT_MS = 3_000;
const REMOVAL_POLL_MS = 200;
const TRIES_BEFORE_NOTICE = 5;

export interface ListedNode extends NodeView {
  /** Absent if its master is of the first release, and does not know. */
  readonly release?: string;
  /** Problems that do not stop it from taking work, each as a phrase that follows its name. */
  readonly warnings?: readonly string[];
  /** The roles that it holds for want of a dedicated agent. Empty if it only stands by. */
  readonly standIn?: readonly StandInRole[];
}

export interface NodeListing {
  /** By cell, then by name. */
  readonly nodes: readonly ListedNode[];
  /** Cells whose master did not answer. Their nodes are missing from `nodes`. */
  readonly silentCells: readonly string[];
  /** Warnings that concern none of `nodes`, as sentences. */
  readonly warnings?: readonly string[];
}

type CellListing = Required<Pick<NodeListing, "nodes" | "warnings">>;

export function describeCluster(cluster: Cluster, patienceMs?: number): Promise<Answer<"ClusterQuery">> {
  return cluster.ask(groups.anyGlobalMaster, { type: "ClusterQuery" }, { whom: "the global master", patienceMs });
}

async function nodesOfCell(cluster: Cluster, cell: string, patienceMs: number): Promise<CellListing> {
  const options = {
    whom: `the master of cell ${quoted(cell)}`,
    patienceMs: Math.min(CELL_TIMEOUT_MS, patienceMs),
  };
  const nodes = new Map<string, ListedNode>();
  for (let offset = 0; ; ) {
    const page = await cluster.ask(groups.master(cell), { type: "NodesQuery", offset }, options);
    for (const [index, node] of page.nodes.entries()) nodes.set(node.name, { ...node, ...page.details?.[index] });
    offset += page.nodes.length;
    if (offset < page.total && page.nodes.length > 0) continue;
    const sorted = [...nodes.values()].sort((left, right) => compareNames(left.name, right.name));
    return { nodes: sorted, warnings: page.warnings ?? [] };
  }
}

export async function listNodes(cluster: Cluster, patienceMs = cluster.patienceMs): Promise<NodeListing> {
  const described = await describeCluster(cluster, patienceMs);
  const cells = described.cells.map(({ name }) => name).sort(compareNames);
  const answers = await Promise.all(cells.map((cell) => nodesOfCell(cluster, cell, patienceMs).catch(unlessSilent)));
  return {
    nodes: answers.flatMap((answer) => answer?.nodes ?? []),
    warnings: [...new Set([described, ...answers].flatMap((answer) => answer?.warnings ?? []))],
    silentCells: cells.filter((_, index) => answers[index] === undefined),
  };
}

export function findNode({ nodes, silentCells }: NodeListing, name: string): NodeView {
  const node = nodes.find((each) => each.name === name);
  if (node) return node;
  if (silentCells[0] !== undefined) {
    const cell = quoted(silentCells[0]);
    throw new ClusterError(`cannot find node ${quoted(name)}: the master of cell ${cell} does not answer`);
  }
  const names = nodes.map((each) => each.name);
  throw new InputError(`there is no node ${quoted(name)}; ${didYouMean(name, names) ?? '"haggle nodes" lists them'}`);
}

/** Sick nodes and all warnings, as sentences. Nodes with the same warning share one. */
export function nodeWarningsIn({ nodes, warnings = [] }: NodeListing): string[] {
  const names = new Map<string, string[]>();
  for (const { name, problems, warnings = [] } of nodes) {
    for (const text of problems ? [formatProblems(problems), ...warnings] : warnings) {
      names.set(text, [...(names.get(text) ?? []), quoted(name)]);
    }
  }
  const ofNodes = Array.from(names, ([text, all]) => `${all.length > 1 ? "each of " : ""}${listed(all, 3)} ${text}`);
  return [...ofNodes, ...warnings];
}

/** Such as `n1 stands in as global master and broker`, for each node that holds a role. */
export function standInsIn({ nodes }: NodeListing): string[] {
  return nodes.flatMap(({ name, standIn = [] }) => {
    const roles = new Intl.ListFormat("en-GB").format(standIn.map((role) => role.replace("-", " ")));
    return roles ? `${quoted(name)} stands in as ${roles}` : [];
  });
}

/** Whether the cell knew the node. */
async function removeFromCell(cluster: Cluster, cell: string, name: string): Promise<boolean> {
  const whom = `the master of cell ${quoted(cell)}`;
  let revision: number | undefined;
  for (let tries = 0; ; tries++) {
    const command = { type: "RemoveNodeCommand", node: name, revision } as const;
    const answer = await cluster.ask(groups.master(cell), command, { whom });
    if (answer.status === "absent") return tries > 0;
    if (answer.status === "alive") {
      throw new ClusterError(`node ${quoted(name)} still answers: drain it and stop its agent, and then remove it`);
    }
    revision = answer.revision;
    if (tries === TRIES_BEFORE_NOTICE) cluster.notice(`waiting for the lease of node ${quoted(name)} to run out`);
    await sleep(REMOVAL_POLL_MS);
  }
}

/** Resolves when the name is free. Its tasks count as lost. */
export async function removeNode(cluster: Cluster, name: string): Promise<void> {
  const { cells, masters = [] } = await describeCluster(cluster);
  // A master of the first release holds a name only while its node answers.
  const able = cells.filter((cell) =>
    masters.every((each) => each.cell !== cell.name || hasCapability(each, "remove-node")),
  );
  const outcomes = await Promise.allSettled(able.map((cell) => removeFromCell(cluster, cell.name, name)));
  const failures = outcomes.flatMap((outcome) => (outcome.status === "rejected" ? [outcome.reason] : []));
  // Another cell may be down, or have a live node of this name.
  if (outcomes.some((outcome) => outcome.status === "fulfilled" && outcome.value)) return;
  if (failures.length > 0) throw failures.find((error) => !(error instanceof SilenceError)) ?? failures[0];
  const { cell } = findNode(await listNodes(cluster), name);
  throw new ClusterError(`the master of cell ${quoted(cell)} is too old to remove a node: upgrade it first`);
}

/** Cores, bytes of memory, and units of any other resource. */
export type Amounts = Readonly<Record<string, number>>;

export interface NodeInfo {
  readonly name: string;
  readonly cell: string;
  /** Only a `ready` node takes work. A sick one is `barred`, and has `problems`. */
  readonly state: NodeState;
  /** Null while its cell's master is of release 0.1.0, which does not know. */
  readonly release: string | null;
  /** The failing checks of a sick node. */
  readonly problems: readonly Problem[];
  /** What is amiss and does not keep work away, such as a policy that differs from its masters'. */
  readonly warnings: readonly string[];
  /** Null unless it is a stand-in. Then the roles that it holds, which are none while it only stands by. */
  readonly standIn: readonly StandInRole[] | null;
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

export function nodeInfoOf(node: ListedNode): NodeInfo {
  const { name, cell, state, labels, tasks, capacity, requested, used, gpuMillis = [] } = node;
  const amounts = { capacity: amountsOf(capacity), requested: amountsOf(requested), used: amountsOf(used) };
  const { release = null, problems = [], warnings = [], standIn = null } = node;
  const gpus = gpuMillis.map((millis) => millis / 1000);
  return { name, cell, state, release, problems, warnings, standIn, labels, tasks, ...amounts, gpus };
}
