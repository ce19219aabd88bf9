import { type Cluster, unlessSilent } from "../../client/cluster.ts";
import type { NodeListing } from "../../client/nodes.ts";
import { describeEnding, filledIn, formatNeeds, taskInfoOf } from "../../client/status.ts";
import { listed } from "../../client/text.ts";
import { checkTaskIndex, readJob } from "../../client/watch.ts";
import { explainWait, type NodeVerdict, summarizeVerdicts, verdictsFor } from "../../client/why.ts";
import { isFinal, type StayRecord } from "../../protocol/ledger/records.ts";
import { formatRefusal } from "../../protocol/node-view.ts";
import type { JobSummary, Wait } from "../../protocol/wire/messages/client.ts";
import { type JobDetail, type JobRow, type StayRow, TASKS_PER_PAGE, type VerdictGroup } from "../views.ts";

/** Each reason costs a question to a master. */
const MAX_REASONS = 25;
const MAX_VERDICT_GROUPS = 20;
const NAMED_NODES = 4;
const VERDICT_ORDER: readonly NodeVerdict["verdict"][] = ["fits", "not now", "never"];

function rowOf(job: JobSummary, reason?: string): JobRow {
  return { ...job, needs: formatNeeds(job.needs), reason };
}

/** The first few jobs that wait come with their reasons. */
export function rowsOf(cluster: Cluster, listing: NodeListing, jobs: readonly JobSummary[]): Promise<JobRow[]> {
  const waiting = jobs.filter(({ state, tasks }) => !isFinal(state) && tasks.pending > 0).slice(0, MAX_REASONS);
  return Promise.all(
    jobs.map(async (job) => {
      const news = waiting.includes(job) ? await readJob(cluster, job, 0, 1).catch(unlessSilent) : undefined;
      return news ? rowOf(news.job, explainWait(listing, news.job, news.wait)) : rowOf(job);
    }),
  );
}

function verdictsOf(listing: NodeListing, job: JobSummary, wait: Wait | undefined): JobDetail["verdicts"] {
  const verdicts = verdictsFor(listing, job.needs, job.id, wait);
  const alike = new Map<string | undefined, { verdict: NodeVerdict["verdict"]; names: string[] }>();
  for (const { node, verdict, refusal } of verdicts) {
    const reason = refusal && formatRefusal(refusal);
    const group = alike.get(reason) ?? { verdict, names: [] };
    alike.set(reason, group);
    group.names.push(node.name);
  }
  const groups = Array.from(
    alike,
    ([reason, { verdict, names }]): VerdictGroup => ({
      verdict,
      reason,
      count: names.length,
      nodes: listed(names, NAMED_NODES),
    }),
  );
  const rankOf = ({ verdict }: VerdictGroup): number => VERDICT_ORDER.indexOf(verdict);
  const largest = groups.sort((left, right) => right.count - left.count).slice(0, MAX_VERDICT_GROUPS);
  return {
    summary: summarizeVerdicts(listing, verdicts),
    groups: largest.sort((left, right) => rankOf(left) - rankOf(right)),
  };
}

const PHASES = { placing: "is being placed", running: "is running", silent: "is on a node that does not answer" };

function stayRowOf({ attempt, node, phase, startedAtMs, endedAtMs, ending, departure }: StayRecord): StayRow {
  const moved = ending?.cause === "migrated" && departure ? `moved to ${departure.to.node}` : undefined;
  const outcome = moved ?? (ending ? describeEnding(ending) : phase === "ended" ? "ended" : PHASES[phase]);
  return { attempt, node, startedAtMs, endedAtMs, outcome };
}

/** A job, with the stays of one of its tasks. */
export async function readJobDetail(
  cluster: Cluster,
  listing: NodeListing,
  found: JobSummary,
  index: number,
): Promise<Pick<JobDetail, "job" | "notes" | "verdicts" | "tasks" | "stays">> {
  checkTaskIndex(found, index);
  const from = index - (index % TASKS_PER_PAGE);
  const { job, wait, notes = [], tasks } = await readJob(cluster, found, from, from + TASKS_PER_PAGE);
  const records = filledIn(job, tasks, from, from + TASKS_PER_PAGE);
  const reason = explainWait(listing, job, wait);
  return {
    job: rowOf(job, reason),
    notes,
    verdicts: reason === undefined ? undefined : verdictsOf(listing, job, wait),
    tasks: records.map((record) => taskInfoOf(job, record)),
    stays: records[index - from]?.stays.map(stayRowOf) ?? [],
  };
}
