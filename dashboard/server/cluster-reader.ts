import { type Cluster, unlessSilent } from "../../client/cluster.ts";
import { findJob, listJobs } from "../../client/lookup.ts";
import { describeCluster, findNode, listNodes, type NodeListing } from "../../client/nodes.ts";
import { listQueues, type QueueStatus } from "../../client/queues.ts";
import { compareNames } from "../../client/text.ts";
import { fillOf, tileOf } from "../../harness/report/shapes.ts";
import type { NodeView } from "../../protocol/node-view.ts";
import type { Resources } from "../../protocol/resources.ts";
import { add, amountOf, dominantShare, formatAmount, NO_RESOURCES, namesIn } from "../../protocol/resources.ts";
import type { JobSummary } from "../../protocol/wire/messages/client.ts";
import type { JobDetail, JobRows, NodeDetail, Overview, QueueRow, Sample } from "../views.ts";
import { readJobDetail, rowsOf } from "./jobs.ts";
import { MessageLog } from "./message-log.ts";
import { MoveLog } from "./move-log.ts";
import { StartLog } from "./start-log.ts";

const HISTORY_MS = 5 * 60_000;
const SHOWN_JOBS = 8;
const SHOWN_MOVES = 50;
const REMEMBERED_PER_READ = 100;
const LOOK_UPS_PER_READ = 20;

function queueRowOf({ name, share, load }: QueueStatus): QueueRow {
  if (!load) return { name, share };
  const { use, capacity, runningTasks: running, pendingTasks: pending, master } = load;
  return { name, share, load: { use: dominantShare(use, capacity), running, pending, master } };
}

function totalsOf(nodes: readonly NodeView[]): Record<"capacity" | "used" | "requested", Resources> {
  const answering = nodes.filter(({ state }) => state !== "silent");
  const sum = (key: "capacity" | "used" | "requested"): Resources =>
    answering.reduce((total, node) => add(total, node[key]), NO_RESOURCES);
  return { capacity: sum("capacity"), used: sum("used"), requested: sum("requested") };
}

/** What the dashboard knows of a cluster over one connection. It follows the trace, and asks for the rest. */
export class ClusterReader {
  private readonly moves = new MoveLog();
  private readonly starts = new StartLog();
  private readonly messages = new MessageLog();
  /** The jobs that the starts and the moves are of. Undefined for one that its queue no longer keeps. */
  private known = new Map<string, JobSummary | undefined>();
  private listing: NodeListing = { nodes: [], silentCells: [] };
  private nodes: readonly NodeView[] = [];
  private history: Sample[] = [];
  private jobs: JobRows = { rows: [], total: 0 };
  private traceHasGaps = false;

  constructor(readonly cluster: Cluster) {}

  /** Ends when the connection is closed. */
  async followTrace(): Promise<void> {
    const onOmitted = (): void => {
      this.traceHasGaps = true;
    };
    for await (const record of this.cluster.connection.readTrace({
      follow: true,
      onOmitted,
      onUnreadable: onOmitted,
    })) {
      for (const reader of [this.moves, this.starts, this.messages]) reader.take(record);
    }
  }

  async read(): Promise<Overview> {
    const { cluster } = this;
    const [{ cells, globalMasters }, listing, statuses] = await Promise.all([
      describeCluster(cluster),
      listNodes(cluster),
      listQueues(cluster),
    ]);
    this.listing = listing;
    this.nodes = [...listing.nodes, ...this.nodes.filter(({ cell }) => listing.silentCells.includes(cell))];
    // One queue without a master leaves the jobs as they were, and holds up nothing else.
    if (statuses.every(({ load }) => load)) await this.readJobs().catch(unlessSilent);
    const queues = statuses.map(queueRowOf);
    const totals = totalsOf(this.nodes);
    const now: Sample = {
      atMs: Date.now(),
      cpu: fillOf(totals, "cpu"),
      memory: fillOf(totals, "memory"),
      running: queues.reduce((sum, { load }) => sum + (load?.running ?? 0), 0),
      pending: queues.reduce((sum, { load }) => sum + (load?.pending ?? 0), 0),
    };
    this.history = [...this.history.filter(({ atMs }) => atMs > now.atMs - HISTORY_MS && atMs < now.atMs), now];
    const moves = this.moves.rows(now.atMs).filter(({ state }, index) => index < SHOWN_MOVES || state === "moving");
    return {
      cells: cells
        .map((cell) => ({ ...cell, isSilent: listing.silentCells.includes(cell.name) }))
        .sort((left, right) => compareNames(left.name, right.name)),
      globalMasters,
      tiles: this.nodes.map(tileOf),
      capacity: totals.capacity,
      queues,
      jobs: this.jobs,
      moves: moves.map((move) => ({ ...move, jobName: this.known.get(move.job)?.name })),
      allocation: this.starts.distribution((job) => this.known.get(job)?.submittedAtMs),
      now,
      history: this.history,
    };
  }

  async listJobs(limit: number): Promise<JobRows> {
    const { jobs, total } = await listJobs(this.cluster, { limit });
    return { rows: await rowsOf(this.cluster, this.listing, jobs), total };
  }

  async readJob(text: string, index: number): Promise<JobDetail> {
    const job = await findJob(this.cluster, text);
    const detail = await readJobDetail(this.cluster, this.listing, job, index);
    return { ...detail, ...this.messages.of({ job: job.id, index }), traceHasGaps: this.traceHasGaps };
  }

  describeNode(name: string): NodeDetail {
    const node = findNode({ ...this.listing, nodes: this.nodes }, name);
    const present = namesIn(node.capacity).filter((resource) => amountOf(node.capacity, resource) > 0);
    const resources = present.map((resource) => {
      const format = (amounts: Resources): string => formatAmount(resource, amountOf(amounts, resource));
      const amounts = { used: format(node.used), requested: format(node.requested), capacity: format(node.capacity) };
      return { name: resource, fill: fillOf(node, resource), ...amounts };
    });
    return { labels: node.labels, resources };
  }

  private async readJobs(): Promise<void> {
    const { cluster } = this;
    const { jobs, total } = await listJobs(cluster, { limit: REMEMBERED_PER_READ });
    this.jobs = { rows: await rowsOf(cluster, this.listing, jobs.slice(0, SHOWN_JOBS)), total };
    const wanted = new Set([...this.starts.jobs(), ...this.moves.rows(Date.now()).map(({ job }) => job)]);
    this.known = new Map([...this.known].filter(([id]) => wanted.has(id)));
    for (const job of jobs) this.known.set(job.id, job);
    const unknown = [...wanted].filter((id) => !this.known.has(id)).slice(-LOOK_UPS_PER_READ);
    const lists = await Promise.all(unknown.map((match) => listJobs(cluster, { match, limit: REMEMBERED_PER_READ })));
    const found = new Map(lists.flatMap((list) => list.jobs).map((job) => [job.id, job]));
    for (const id of unknown) this.known.set(id, found.get(id));
  }
}
