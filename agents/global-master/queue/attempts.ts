import { restartDelayMs } from "../../../policy/failures.ts";
import { isShort } from "../../../policy/order.ts";
import { isFinal, openStaysOf, type StayRecord } from "../../../protocol/ledger/records.ts";
import type { Choice } from "../../../protocol/offer.ts";
import { ownWorkOf } from "../../../protocol/spec/job.ts";
import type { Policy } from "../../../protocol/spec/settings.ts";
import { outcomeOf, type StayId, type StayReport, type StopReason } from "../../../protocol/stay.ts";
import type { MessageOf } from "../../../protocol/wire/envelope.ts";
import type { Scope } from "../../common/scope.ts";
import type { LaunchOptions } from "../../plugins/api/global-master.ts";
import type { CachedNode } from "../cells/cell-cache.ts";
import type { CellLink } from "../cells/cell-link.ts";
import type { ClusterCache } from "../cells/cluster-cache.ts";
import type { PluginSet } from "../plugin-set.ts";
import type { Blocklist } from "./blocklist.ts";
import type { JobTable } from "./job-table.ts";
import type { Journal } from "./journal.ts";
import type { Orphans, ReportSource } from "./orphans.ts";
import { placementModeOf } from "./placement-mode.ts";
import type { QueuedJob, Task } from "./queued-job.ts";
import { applyReport, withAdopted, withLaunch, withoutLaunch } from "./task-history.ts";

const PAUSE_AFTER_ODD_REFUSAL_MS = 250;

function idOf({ record }: Task, { attempt, move }: StayRecord): StayId {
  return { job: record.job, index: record.index, attempt, move };
}

interface AttemptParts {
  readonly policy: Policy;
  readonly cluster: ClusterCache;
  readonly plugins: PluginSet;
  readonly table: JobTable;
  readonly journal: Journal;
  readonly orphans: Orphans;
  readonly blocklist: Blocklist;
}

/** Launches a queue's tasks, and follows each attempt to its end. */
export class Attempts {
  private readonly firstClaimedAtMs = new Map<string, number>();

  constructor(
    private readonly scope: Scope,
    private readonly queue: string,
    private readonly parts: AttemptParts,
    private readonly jobChanged: (job: QueuedJob) => void,
  ) {}

  /** For the dispatcher alone. The attempt is in the ledger before the cell hears of it, so it is never issued twice. */
  launch(task: Task, node: CachedNode, options: LaunchOptions): void {
    const { avoid, forced, ownReserve, isPinned, spec = task.job.spec } = options;
    const { policy, cluster, table } = this.parts;
    const { job } = task;
    const { cell } = node;
    const placement = forced || isPinned ? "match" : placementModeOf(policy, job, cell);
    const record = withLaunch(task.record, cell.name, placement === "match" ? node.view.name : undefined);
    const { index, attempts: attempt } = record;
    const short = ownReserve || isShort(policy, job.estimateMs);
    cell.claim(node, spec.task);
    const cancelRelease = this.scope.own(() => task.unsentAttempt === attempt && cell.release(node, spec.task));
    task.unsentAttempt = attempt;
    task.wantsCopy = false;
    table.changeTask(task, record, () => {
      const link = cluster.links.get(cell.name);
      const isWanted = !job.isCancelled && openStaysOf(task.record).some((stay) => stay.attempt === attempt);
      if (link?.view !== cell || !isWanted) {
        cancelRelease();
        task.unsentAttempt = undefined;
        this.unlaunch(task, attempt);
        return;
      }
      task.unsentAttempt = undefined;
      cancelRelease();
      const terms = {
        job: job.id,
        jobName: spec.name,
        spec: spec.task,
        placement,
        short,
        estimateMs: spec.task.type === "batch" ? job.estimateMs : undefined,
      };
      const preemptions = record.stays.filter(({ ending }) => ending?.cause === "preempted").length;
      const launch = {
        index,
        attempt,
        node: node.view.name,
        work: ownWorkOf(spec, index),
        avoid: avoid?.length ? [...avoid] : undefined,
        forced,
        preemptions: preemptions || undefined,
      };
      link.launch(terms, launch, node);
    });
  }

  queueCopy(task: Task): void {
    task.wantsCopy = true;
    task.job.change(task, task.record);
    this.jobChanged(task.job);
  }

  refused(link: CellLink, { stay, refusal }: MessageOf<"CellUpdate">["refusals"][number]): void {
    const task = this.parts.table.jobs.get(stay.job)?.tasks.get(stay.index);
    const launch = task && openStaysOf(task.record).find(({ attempt }) => attempt === stay.attempt);
    if (!task || launch?.cell !== link.name || launch.move > 0 || launch.startedAtMs !== undefined) return;
    task.job.refusalCount++;
    if (refusal.reason === "other" || refusal.reason === "state") this.pause(task.job);
    this.unlaunch(task, stay.attempt);
  }

  negotiated(jobId: string, choice: Choice): void {
    const job = this.parts.table.jobs.get(jobId);
    if (job) job.choice = choice;
  }

  report(link: CellLink, report: StayReport): void {
    const { table, journal, orphans, plugins } = this.parts;
    const { stay, node, phase } = report;
    const job = table.jobs.get(stay.job);
    if (job && journal.wasRestored) this.adopt(job, link, report);
    const task = job?.tasks.get(stay.index);
    if (!job || !task) {
      const source = this.sourceOf(link);
      if (!job) orphans.hear(report, source);
      else if (phase === "running") source.stop(report);
      else if (phase === "ended") source.confirm(report);
      return;
    }
    const before = task.record;
    const around = {
      spec: job.spec,
      isCancelled: job.isCancelled,
      cell: link.name,
      wallMs: this.scope.clock.wallMs(),
    };
    const { record, superseded, followed, concluded } = applyReport(before, report, around);
    for (const old of superseded) this.stop(task, old, "superseded");
    if (record === before && phase !== "ended") return;

    const isOpen = phase === "running";
    if (isOpen && job.isCancelled) link.send({ type: "StopRequest", stay, node, reason: "cancelled" });
    if (before.state === "pending" && (isOpen || report.ending)) {
      job.startCount++;
      table.startCount++;
    }
    if (concluded) this.concluded(task, concluded, record.failures);
    const confirmation = phase === "ended" ? "ended" : isOpen && report.departure && "departing";
    if (confirmation) table.changeTask(task, record, () => link.confirmRecorded(confirmation, report));
    else if (!isOpen) table.changeTask(task, record);
    // A move reports its progress every second, and none of that is for the ledger.
    else if (!report.movingTo || JSON.stringify(record) !== JSON.stringify(before))
      table.changeTaskLazily(task, record);
    if (followed) this.ask(task, followed);
    if (concluded || before.stays.at(-1)?.ending) this.jobChanged(job);
    plugins.notify("onReport", task, report);
  }

  /** At the start of a session, or of this master's ownership: claims the queue there, and asks after every stay. */
  reconcile(link: CellLink): void {
    if (!link.view) return;
    if (!this.firstClaimedAtMs.has(link.name)) this.firstClaimedAtMs.set(link.name, this.scope.clock.nowMs());
    link.send({ type: "QueueClaim", queue: this.queue, term: this.parts.journal.term });
    for (const [task, stay] of this.staysIn(link.name)) this.ask(task, stay);
  }

  /** Since the cell was first asked to report to this queue, or 0. */
  msSinceClaimIn(cell: string): number {
    const nowMs = this.scope.clock.nowMs();
    return nowMs - (this.firstClaimedAtMs.get(cell) ?? nowMs);
  }

  /** The cell has had no master for so long that every lease in it has run out. */
  giveUp(link: CellLink): void {
    for (const [task, stay] of this.staysIn(link.name)) this.presumeSilent(link, task, stay);
  }

  stopAll(job: QueuedJob): void {
    for (const task of this.parts.table.active) {
      if (task.job !== job) continue;
      for (const stay of openStaysOf(task.record)) {
        const link = this.parts.cluster.links.get(stay.cell);
        // One that is still being placed is stopped when it reports.
        if (stay.phase === "running") this.stop(task, stay, "cancelled");
        else if (stay.phase === "silent" && link) this.presumeSilent(link, task, stay);
      }
    }
  }

  private sourceOf(link: CellLink): ReportSource {
    return {
      stop: ({ stay, node }) => link.send({ type: "StopRequest", stay, node, reason: "superseded" }),
      confirm: (report) => link.confirmRecorded("ended", report),
    };
  }

  private adopt(job: QueuedJob, link: CellLink, report: StayReport): void {
    const { index, attempt } = report.stay;
    const isThere = report.phase === "running" || report.phase === "ended";
    if (!isThere || job.record.end || index >= job.spec.count) return;
    const task = job.tasks.get(index) ?? job.add(index);
    if (isFinal(task.record.state) || attempt <= task.record.attempts) return;
    this.parts.table.changeTask(task, withAdopted(task.record, report, link.name));
    this.jobChanged(job);
  }

  private staysIn(cell: string): [Task, StayRecord][] {
    return [...this.parts.table.active].flatMap((task) =>
      openStaysOf(task.record)
        .filter((stay) => stay.cell === cell && stay.attempt !== task.unsentAttempt)
        .map((stay): [Task, StayRecord] => [task, stay]),
    );
  }

  private presumeSilent(link: CellLink, task: Task, stay: StayRecord): void {
    const { queue, scope } = this;
    this.report(link, { stay: idOf(task, stay), queue, node: stay.node ?? scope.name, phase: "silent" });
  }

  private ask(task: Task, stay: StayRecord): void {
    const { queue } = this;
    const mayOverlap = task.job.spec.task.onDisconnect === "replace";
    task.wasDoubted = true;
    this.parts.cluster.links
      .get(stay.cell)
      ?.send({ type: "StayQuery", stay: idOf(task, stay), queue, node: stay.node, mayOverlap });
  }

  stop(task: Task, stay: StayRecord, reason: StopReason): void {
    if (stay.node === undefined) return;
    const link = this.parts.cluster.links.get(stay.cell);
    link?.send({ type: "StopRequest", stay: idOf(task, stay), node: stay.node, reason });
  }

  private unlaunch(task: Task, attempt: number): void {
    this.parts.table.changeTask(task, withoutLaunch(task.record, attempt, !task.wasDoubted));
    this.jobChanged(task.job);
  }

  private pause(job: QueuedJob): void {
    if (job.isPaused) return;
    job.isPaused = true;
    this.scope.clock.after(PAUSE_AFTER_ODD_REFUSAL_MS, () => {
      job.isPaused = false;
      this.jobChanged(job);
    });
  }

  private concluded(task: Task, stay: StayRecord, failures: number): void {
    const { job } = task;
    const outcome = stay.ending && outcomeOf(stay.ending);
    task.wantsCopy = false;
    if (outcome !== "succeeded" && outcome !== "failed") return;
    this.parts.plugins.notify("onAttemptEnded", task, outcome);
    this.parts.blocklist.learn(task, stay, outcome);
    if (job.spec.task.type !== "service") return;
    const delayMs = restartDelayMs(failures);
    task.backOffUntilMs = this.scope.clock.nowMs() + delayMs;
    this.scope.clock.after(delayMs, () => {
      task.backOffUntilMs = undefined;
      job.change(task, task.record);
      this.jobChanged(job);
    });
  }
}
