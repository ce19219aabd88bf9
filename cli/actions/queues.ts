import { amountsOf } from "../../client/nodes.ts";
import { listQueues, ownerOf, type QueueStatus, setQueue } from "../../client/queues.ts";
import { linesOf, parseQuotaChange } from "../../client/quota.ts";
import { printable, quoted } from "../../client/text.ts";
import { inFull } from "../../policy/quota.ts";
import type { Quota } from "../../protocol/ledger/records.ts";
import { amountOf, dominantShare, formatAmount, formatResources } from "../../protocol/resources.ts";
import { parseName } from "../../protocol/spec/fields.ts";
import { formatPercent, parseFraction } from "../../protocol/units.ts";
import { parseFlag } from "../flags.ts";
import type { ClusterOptions, JsonOption } from "../options.ts";
import { notice, print, printJson } from "../output/print.ts";
import { formatTable, type TableCell } from "../output/table.ts";
import { clusterOf } from "./shared.ts";

function rowOf({ name, share, load }: QueueStatus): TableCell[] {
  return [
    name,
    share === undefined ? undefined : formatPercent(share),
    load && formatPercent(dominantShare(load.use, load.capacity)),
    load?.runningTasks,
    load?.pendingTasks,
    load?.master,
    load && formatResources(load.use),
  ];
}

function quotaRowsOf({ name, load }: QueueStatus): TableCell[][] {
  return linesOf(load?.quota?.limit).map(({ priority, resource, limit }) => {
    const asked = amountOf(inFull(load?.quota?.asked[priority]), resource);
    return [name, priority, resource, formatAmount(resource, asked), formatAmount(resource, limit)];
  });
}

/** In cores, bytes or units. */
function quotaAsJson(quota: Quota | undefined, asked?: Quota): object[] {
  return linesOf(quota).map(({ priority, resource }) => ({
    priority,
    resource,
    limit: amountsOf(inFull(quota?.[priority]))[resource],
    asked: asked && (amountsOf(inFull(asked[priority]))[resource] ?? 0),
  }));
}

function jsonOf({ name, share, load }: QueueStatus): object {
  return {
    name,
    share: share ?? null,
    use: load ? dominantShare(load.use, load.capacity) : null,
    running: load?.runningTasks ?? null,
    pending: load?.pendingTasks ?? null,
    master: load?.master ?? null,
    holds: load ? amountsOf(load.use) : null,
    quota: load ? quotaAsJson(load.quota?.limit, load.quota?.asked) : null,
  };
}

export async function queues(options: ClusterOptions & JsonOption): Promise<void> {
  const list = await listQueues(await clusterOf(options));
  if (options.json) printJson(list.map(jsonOf));
  else print(formatTable(["QUEUE", "SHARE", "USE", "RUNNING", "PENDING", "MASTER", "HOLDS"], list.map(rowOf)));
  const quotaRows = options.json ? [] : list.flatMap(quotaRowsOf);
  if (quotaRows.length > 0) print(`\n${formatTable(["QUEUE", "PRIORITY", "RESOURCE", "ASKED", "QUOTA"], quotaRows)}`);
  for (const { name, load, problem } of list) if (!load) notice(problem ?? `${ownerOf(name)} does not answer`);
}

export async function set(
  text: string,
  options: ClusterOptions & JsonOption & { share?: string; quota?: string[] },
): Promise<void> {
  const name = parseFlag("the queue's name", text, parseName);
  const wanted = parseFlag("--share", options.share, (share) => (share === "none" ? null : parseFraction(share)));
  const changes = (options.quota ?? []).map((change) => parseFlag("--quota", change, parseQuotaChange));
  const { share, quota, isNew } = await setQueue(await clusterOf(options), name, wanted, changes);
  if (options.json) return printJson({ name, share: share ?? null, quota: quotaAsJson(quota) });
  const described = share === undefined ? "no share" : `a share of ${formatPercent(share)}`;
  const limits = linesOf(quota).map(
    ({ priority, resource, limit }) => `${formatAmount(resource, limit)} ${resource} for ${priority}`,
  );
  const limited = limits.length > 0 ? `, and a quota of ${limits.join(", ")}` : "";
  print(printable(`queue ${quoted(name)} ${isNew ? "was added, with" : "has"} ${described}${limited}`));
}
