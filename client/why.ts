import { refusalOf } from "../policy/verdict.ts";
import { isFinal, openStaysOf } from "../protocol/ledger/records.ts";
import { formatRefusal, isPermanent, type NodeView, type Refusal } from "../protocol/node-view.ts";
import type { Needs } from "../protocol/spec/job.ts";
import { formatDuration } from "../protocol/units.ts";
import type { JobSummary, Wait } from "../protocol/wire/messages/client.ts";
import type { Cluster } from "./cluster.ts";
import type { NodeListing } from "./nodes.ts";
import { counted, formatCount, listed, quoted } from "./text.ts";
import { readTasks } from "./watch.ts";

export interface NodeVerdict {
  readonly node: NodeView;
  /** `never`: not even if the node were empty. */
  readonly verdict: "fits" | "not now" | "never";
  readonly refusal?: Refusal;
}

/** Reasons that only the job's master knows of. */
function refusalByMaster({ name, cell }: NodeView, wait: Wait | undefined): Refusal | undefined {
  if (wait?.kind !== "room") return undefined;
  if (wait.barredNodes.includes(name)) return { reason: "other", detail: "this job's tasks kept failing on it" };
  if (!wait.reservedCells.includes(cell)) return undefined;
  return { reason: "other", detail: "what is free in its cell is reserved for short jobs" };
}

export function verdictsFor({ nodes }: NodeListing, needs: Needs, job?: string, wait?: Wait): NodeVerdict[] {
  return nodes.map((node) => {
    const refusal = refusalOf(node, needs, job) ?? refusalByMaster(node, wait);
    return { node, refusal, verdict: !refusal ? "fits" : isPermanent(refusal) ? "never" : "not now" };
  });
}

/** Ranks refusals: a node that meets the constraints is closer than one that does not, and a larger than a smaller. */
function closeness({ refusal }: NodeVerdict): number {
  return refusal?.reason === "too-small" ? refusal.free / refusal.asked : -1;
}

/** Says why, if every node is known and none could take the task even when empty. */
export function explainUnschedulable(listing: NodeListing, needs: Needs): string | undefined {
  const verdicts = verdictsFor(listing, needs);
  if (listing.silentCells.length > 0 || verdicts.some(({ verdict }) => verdict !== "never")) return undefined;
  const [closest] = verdicts.sort((left, right) => closeness(right) - closeness(left));
  if (!closest?.refusal) return undefined;
  const why = `${quoted(closest.node.name)}: ${formatRefusal(closest.refusal)}`;
  return `no node could ever fit the task (the closest is ${why})`;
}

/** `2 have room, 1 does not now`, with what is missing from the count. */
export function summarizeVerdicts(listing: NodeListing, verdicts: readonly NodeVerdict[]): string {
  const count = (kind: NodeVerdict["verdict"]): string =>
    formatCount(verdicts.filter(({ verdict }) => verdict === kind).length);
  const nodes = `Of ${counted(verdicts.length, "node")}, ${count("fits")} could take a task now, ${count("not now")} later and ${count("never")} never.`;
  const silent = listing.silentCells.map((cell) => `The master of cell ${quoted(cell)} does not answer.`);
  return [verdicts.length > 0 ? nodes : "No node has joined the cluster.", ...silent].join(" ");
}

/** Why the job's pending tasks have not started, as a phrase. */
export function describeWait(job: JobSummary, wait: Wait | undefined): string | undefined {
  if (isFinal(job.state) || job.tasks.pending === 0) return undefined;
  switch (wait?.kind) {
    case "after":
      return `waiting for ${wait.jobs.length === 1 ? "job" : "jobs"} ${listed(wait.jobs, 5)} to succeed`;
    case "back-off":
      return `backing off after a failure, for ${formatDuration(wait.remainingMs)} more`;
    case "room": {
      const ahead =
        wait.jobsAhead > 0 ? `, behind ${counted(wait.jobsAhead, "job")} in queue ${quoted(job.queue)}` : "";
      return `waiting for room${ahead}`;
    }
    case "option":
      return `waiting, as ${wait.detail}`;
    case "placing":
      return "being placed";
    default:
      return "waiting";
  }
}

/** For those of the job's nodes that are overloaded and move nothing away: why, as sentences. */
export async function explainOverloads(cluster: Cluster, job: JobSummary, { nodes }: NodeListing): Promise<string[]> {
  const stuck = nodes.filter((node) => node.stuck !== undefined);
  if (stuck.length === 0 || job.tasks.running === 0) return [];
  const hosts = new Set<string>();
  for await (const { tasks } of readTasks(cluster, job, { state: "running" })) {
    for (const { cell, node } of tasks.flatMap(openStaysOf)) hosts.add(`${cell} ${node}`);
  }
  const names = new Map<string | undefined, string[]>();
  for (const node of stuck.filter(({ cell, name }) => hosts.has(`${cell} ${name}`))) {
    names.set(node.stuck, [...(names.get(node.stuck) ?? []), quoted(node.name)]);
  }
  return Array.from(names, ([obstacle, all]) => {
    const subject = all.length > 1 ? `each of its nodes ${listed(all, 3)}` : `its node ${all[0]}`;
    return `${subject} is overloaded and moves nothing: ${obstacle}`;
  });
}

/** As `describeWait`, and says if no node could ever fit the task. */
export function explainWait(listing: NodeListing, job: JobSummary, wait: Wait | undefined): string | undefined {
  const waiting = describeWait(job, wait);
  const unschedulable = waiting && explainUnschedulable(listing, job.needs);
  return unschedulable ? `${wait?.kind === "after" ? waiting : "waiting"}, and ${unschedulable}` : waiting;
}
