import { type ListedNode, listNodes, nodeInfoOf, nodeWarningsIn, removeNode } from "../../client/nodes.ts";
import { quoted } from "../../client/text.ts";
import { classOf } from "../../policy/node-class.ts";
import type { NodeView } from "../../protocol/node-view.ts";
import { amountOf, formatAmount } from "../../protocol/resources.ts";
import { formatPercent } from "../../protocol/units.ts";
import type { ClusterOptions, JsonOption } from "../options.ts";
import { notice, print, printJson } from "../output/print.ts";
import { formatTable, type TableCell } from "../output/table.ts";
import { clusterOf } from "./shared.ts";

/** These two have columns of their own. */
const IMPLIED_LABELS = ["node", "cell"];

function resourceCells({ requested, used, capacity }: NodeView, resource: string): TableCell[] {
  const total = amountOf(capacity, resource);
  return [
    `${formatAmount(resource, amountOf(requested, resource))}/${formatAmount(resource, total)}`,
    total > 0 ? formatPercent(amountOf(used, resource) / total, 0) : undefined,
  ];
}

/** A sum hides whether a whole GPU is left, so shared devices are told apart. */
function countableCell(node: NodeView, resource: string): TableCell {
  if (amountOf(node.capacity, resource) === 0) return undefined;
  const [amount] = resourceCells(node, resource);
  const devices = resource === "gpu" ? (node.gpuMillis ?? []) : [];
  const isShared = devices.length > 1 && devices.some((millis) => millis % 1000 > 0);
  return isShared ? `${amount} (${devices.map((millis) => formatAmount(resource, millis)).join(" ")})` : amount;
}

function rowOf(node: ListedNode, countable: readonly string[], hasStandIns: boolean): TableCell[] {
  const labels = Object.entries(node.labels).filter(([name]) => !IMPLIED_LABELS.includes(name));
  return [
    node.name,
    node.cell,
    node.problems && node.state === "barred" ? "sick" : node.state,
    node.state === "silent" ? undefined : classOf(node).replace("superTight", "super-tight"),
    node.tasks,
    ...resourceCells(node, "cpu"),
    ...resourceCells(node, "memory"),
    ...countable.map((name) => countableCell(node, name)),
    node.release,
    ...(hasStandIns ? [node.standIn && (node.standIn.join() || "standby")] : []),
    labels.map(([name, value]) => `${quoted(name)}=${quoted(value)}`).join(" "),
  ];
}

export async function nodes(options: ClusterOptions & JsonOption): Promise<void> {
  const listing = await listNodes(await clusterOf(options));
  if (options.json) {
    printJson(listing.nodes.map(nodeInfoOf));
  } else {
    const countable = [
      ...new Set(listing.nodes.flatMap(({ capacity }) => Object.keys(capacity.countableMillis ?? {}))),
    ];
    const amounts = ["CPU", "USED", "MEMORY", "USED", ...countable.map((name) => name.toUpperCase())];
    const hasStandIns = listing.nodes.some(({ standIn }) => standIn);
    const rows = listing.nodes.map((node) => rowOf(node, countable, hasStandIns));
    const agent = hasStandIns ? ["RELEASE", "STAND-IN"] : ["RELEASE"];
    print(formatTable(["NODE", "CELL", "STATE", "LOAD", "TASKS", ...amounts, ...agent, "LABELS"], rows));
  }
  for (const text of nodeWarningsIn(listing)) notice(text);
  for (const cell of listing.silentCells) {
    notice(`the master of cell ${quoted(cell)} does not answer, so its nodes are not listed`);
  }
}

export async function remove(name: string, options: ClusterOptions & JsonOption): Promise<void> {
  await removeNode(await clusterOf(options), name);
  if (options.json) printJson({ name });
  else print(`node ${quoted(name)} was removed, and another machine may take its name`);
}
