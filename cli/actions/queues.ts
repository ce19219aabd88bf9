import { amountsOf } from "../../client/nodes.ts";
import { listQueues, ownerOf, type QueueStatus, setQueue } from "../../client/queues.ts";
import { printable, quoted } from "../../client/text.ts";
import { parseName } from "../../protocol/fields.ts";
import { dominantShare, formatResources } from "../../protocol/resources.ts";
import { formatPercent, parseFraction } from "../../protocol/units.ts";
import { parseFlag } from "../flags.ts";
import type { ClusterOptions, JsonOption } from "../options.ts";
import { notice, print, printJson } from "../output/print.ts";
import { type Cell, formatTable } from "../output/table.ts";
import { clusterOf } from "./shared.ts";

function rowOf({ name, share, load }: QueueStatus): Cell[] {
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

function jsonOf({ name, share, load }: QueueStatus): object {
  return {
    name,
    share: share ?? null,
    use: load ? dominantShare(load.use, load.capacity) : null,
    running: load?.runningTasks ?? null,
    pending: load?.pendingTasks ?? null,
    master: load?.master ?? null,
    holds: load ? amountsOf(load.use) : null,
  };
}

export async function queues(options: ClusterOptions & JsonOption): Promise<void> {
  const list = await listQueues(await clusterOf(options));
  if (options.json) printJson(list.map(jsonOf));
  else print(formatTable(["QUEUE", "SHARE", "USE", "RUNNING", "PENDING", "MASTER", "HOLDS"], list.map(rowOf)));
  for (const { name } of list.filter(({ load }) => !load)) notice(`${ownerOf(name)} does not answer`);
}

export async function set(text: string, options: ClusterOptions & JsonOption & { share?: string }): Promise<void> {
  const name = parseFlag("the queue's name", text, parseName);
  const wanted = parseFlag("--share", options.share, (share) => (share === "none" ? null : parseFraction(share)));
  const { share, isNew } = await setQueue(await clusterOf(options), name, wanted);
  if (options.json) return printJson({ name, share: share ?? null });
  const described = share === undefined ? "no share" : `a share of ${formatPercent(share)}`;
  print(printable(`queue ${quoted(name)} ${isNew ? "was added, with" : "has"} ${described}`));
}
