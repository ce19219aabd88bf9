import type { JobSnapshot } from "../../client/job-snapshot.ts";
import { findJob } from "../../client/lookup.ts";
import { decisiveStay, describeEnding, describeState, formatNeeds, taskInfoOf } from "../../client/status.ts";
import { formatCount } from "../../client/text.ts";
import { checkTaskIndex, readTasks } from "../../client/watch.ts";
import { describeWait } from "../../client/why.ts";
import type { StayRecord, TaskRecord } from "../../protocol/ledger/records.ts";
import { formatResources } from "../../protocol/resources.ts";
import { formatBytes, formatDuration } from "../../protocol/units.ts";
import type { ClusterOptions, JsonOption } from "../options.ts";
import { formatAge, formatCounts, formatSpan, titleOf } from "../output/jobs.ts";
import { describeMove, formatCost } from "../output/moves.ts";
import { notice, print } from "../output/print.ts";
import { printStatusJson } from "../output/status-json.ts";
import { formatTable, shortened, type TableCell } from "../output/table.ts";
import { clusterOf, limitFlag, stateFlag, taskFlag } from "./shared.ts";

const WORK_COLUMNS = 90;

interface StatusOptions extends ClusterOptions, JsonOption {
  readonly task?: string;
  readonly state?: string;
  readonly limit?: string;
}

async function joined(batches: AsyncIterable<JobSnapshot>): Promise<JobSnapshot> {
  const all: JobSnapshot[] = [];
  for await (const news of batches) all.push(news);
  return { ...all.reduce((_, later) => later), tasks: all.flatMap(({ tasks }) => tasks) };
}

function formatHeader({ job, wait, notes = [], recommendation }: JobSnapshot): string {
  const took = job.endedAtMs === undefined ? "" : `, and took ${formatSpan(job.submittedAtMs, job.endedAtMs)}`;
  const waiting = describeWait(job, wait);
  const rows: [string, string | undefined][] = [
    ["Job", titleOf(job)],
    ["State", describeState(job)],
    ["Tasks", formatCounts(job)],
    ["Pending", waiting && `${waiting}; see "haggle why ${job.id}"`],
    ...notes.map((note): [string, string] => ["Note", note]),
    ["Runs", shortened(job.work, WORK_COLUMNS) + (job.type === "service" ? " (as a service)" : "")],
    ["Asks", formatNeeds(job.needs)],
    ["Suggested", recommendation && `${formatResources(recommendation)}, by its measured use`],
    ["Queue", `${job.queue}, at priority ${job.needs.priority}`],
    ["Submitted", formatAge(job.submittedAtMs) + took],
  ];
  return formatTable(
    [],
    rows.filter(([, value]) => value !== undefined),
  );
}

function runTimeOf(stay: StayRecord | undefined): string | undefined {
  if (stay?.ending) return formatDuration(stay.ending.ranMs);
  return stay?.startedAtMs === undefined ? undefined : formatSpan(stay.startedAtMs);
}

function taskRow({ job, moves = [] }: JobSnapshot, record: TaskRecord): TableCell[] {
  const { index, state, node, attempts, exitCode, reason } = taskInfoOf(job, record);
  const stay = decisiveStay(record);
  const note = stay?.ending?.cause === "exited" && !stay.ending.detail ? null : reason;
  const move = moves.find(({ task }) => task.index === index);
  // An index is typed into --task, so it has no separators.
  return [
    String(index),
    state,
    node ?? undefined,
    attempts,
    exitCode ?? undefined,
    runTimeOf(stay),
    move ? describeMove(move) : (note ?? ""),
  ];
}

function outcomeOf({ phase, ending, departure }: StayRecord): string {
  if (!departure || ending?.cause !== "migrated") return ending ? describeEnding(ending) : phase;
  const costs = `predicted ${formatCost(departure.predicted)}; measured ${formatCost(departure.measured) ?? "nothing"}`;
  return `moved to ${departure.to.node} (${costs})`;
}

function stayRow(stay: StayRecord): TableCell[] {
  const { cpuMs, peakMemoryBytes } = stay.ending ?? {};
  return [
    stay.attempt,
    stay.node,
    stay.startedAtMs === undefined ? undefined : formatAge(stay.startedAtMs),
    runTimeOf(stay),
    cpuMs === undefined ? undefined : formatDuration(cpuMs),
    peakMemoryBytes === undefined ? undefined : formatBytes(peakMemoryBytes),
    outcomeOf(stay),
  ];
}

export async function status(text: string, options: StatusOptions): Promise<void> {
  const index = taskFlag(options.task);
  const state = index === undefined ? stateFlag(options.state) : undefined;
  const limit = index === undefined ? limitFlag(options) : 1;
  const cluster = await clusterOf(options);
  const found = await findJob(cluster, text);
  checkTaskIndex(found, index);
  const batches = readTasks(cluster, found, { from: index, limit, state });
  if (options.json) return printStatusJson(batches);

  const news = await joined(batches);
  const { job, tasks } = news;
  print(`${formatHeader(news)}\n`);
  const rows = tasks.map((record) => taskRow(news, record));
  print(formatTable(["TASK", "STATE", "NODE", "ATTEMPTS", "EXIT", "TIME", "NOTE"], rows));
  const stays = index === undefined ? [] : (tasks[0]?.stays ?? []);
  if (stays.length > 0) {
    const headings = ["ATTEMPT", "NODE", "STARTED", "TIME", "CPU TIME", "PEAK MEMORY", "OUTCOME"];
    print(`\n${formatTable(headings, stays.map(stayRow))}`);
  }
  const total = state ? job.tasks[state] : job.count;
  if (index === undefined && tasks.length === limit && total > limit) {
    notice(`the first ${formatCount(limit)} of ${formatCount(total)} tasks are shown; see --limit, --state and --task`);
  }
}
