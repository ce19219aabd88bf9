import { amountsOf, type NodeListing } from "../../client/nodes.ts";
import { printable } from "../../client/text.ts";
import { type NodeVerdict, summarizeVerdicts } from "../../client/why.ts";
import { formatRefusal, type NodeView } from "../../protocol/node-view.ts";
import { amountOf, formatAmount, namesIn, subtract } from "../../protocol/resources.ts";
import type { Needs } from "../../protocol/spec/job.ts";
import { formatTable } from "./table.ts";

function freeOn({ capacity, counted }: NodeView, resource: string): number {
  return Math.max(0, amountOf(subtract(capacity, counted), resource));
}

/** What `why` and `--dry-run` both show. */
export function formatVerdicts(listing: NodeListing, needs: Needs, verdicts: readonly NodeVerdict[]): string {
  const resources = namesIn(needs.resources).filter((name) => amountOf(needs.resources, name) > 0);
  const table = formatTable(
    ["NODE", "VERDICT", ...resources.map((name) => `FREE ${name.toUpperCase()}`), "REASON"],
    verdicts.map(({ node, verdict, refusal }) => [
      node.name,
      verdict,
      ...resources.map(
        (name) => `${formatAmount(name, freeOn(node, name))}/${formatAmount(name, amountOf(node.capacity, name))}`,
      ),
      refusal && formatRefusal(refusal),
    ]),
  );
  const summary = printable(summarizeVerdicts(listing, verdicts));
  return verdicts.length > 0 ? `${table}\n\n${summary}` : summary;
}

export function verdictsAsJson({ silentCells }: NodeListing, needs: Needs, verdicts: readonly NodeVerdict[]): object {
  const nodes = verdicts.map(({ node, verdict, refusal }) => {
    const free = Object.entries(amountsOf(subtract(node.capacity, node.counted)));
    return {
      name: node.name,
      cell: node.cell,
      verdict,
      reason: refusal ? formatRefusal(refusal) : null,
      free: Object.fromEntries(free.map(([name, amount]) => [name, Math.max(0, amount)])),
    };
  });
  return { asked: amountsOf(needs.resources), nodes, silentCells };
}
