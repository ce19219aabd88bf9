import { cutTo, largerOf, Recommender, resized } from "../../policy/sizing.ts";
import { refusalWhenEmpty } from "../../policy/verdict.ts";
import { groups } from "../../protocol/addresses.ts";
import type { Envelope, MessageOf } from "../../protocol/envelope.ts";
import { isSameSize, type Resources } from "../../protocol/resources.ts";
import { outcomeOf, type StayReport } from "../../protocol/stay.ts";
import { formatDuration } from "../../protocol/units.ts";
import { pagesOf } from "../common/pages.ts";
import type { OwnedQueue } from "../global-master/owned-queue.ts";
import type { QueuedJob, Task } from "../global-master/queued-job.ts";
import type { NodeParts } from "../node/parts.ts";
import { cpuLimitOf, type Resident } from "../node/residents.ts";
import type { Quotas } from "./quotas.ts";
import type { MasterFeature, NodeFeature } from "./seam.ts";

/** A shorter run is mostly start-up, and says little about the rate at which a task uses CPU. */
const LEAST_TELLING_RUN_MS = 100;
/** Memory is sampled, so a shorter run may have had its peak unseen. */
const MIN_SAMPLED_RUN_MS = 10_000;

interface Tally {
  sinceMs: number;
  atMs: number;
  use: Resources;
  cpuMilliMs: number;
  peakBytes: number;
}

/** At a node: reports each task's mean CPU and peak memory once per window, and applies new requests. */
export class UsageMeter implements NodeFeature {
  private tallies: Map<Resident, Tally> | undefined;

  constructor(private readonly node: NodeParts) {}

  measured(resident: Resident, use: Resources): void {
    const { scope, policy } = this.node;
    const nowMs = scope.clock.nowMs();
    const tally = this.tallies?.get(resident);
    if (tally) {
      tally.cpuMilliMs += tally.use.cpuMillis * (nowMs - tally.atMs);
      tally.atMs = nowMs;
      tally.use = use;
      tally.peakBytes = Math.max(tally.peakBytes, use.memoryBytes);
    } else if (!isSameSize(use, resident.assignment.spec.resources)) {
      if (!this.tallies) scope.clock.after(policy.sizingWindowMs, () => this.report());
      this.tallies ??= new Map();
      this.tallies.set(resident, { sinceMs: nowMs, atMs: nowMs, use, cpuMilliMs: 0, peakBytes: use.memoryBytes });
    }
  }

  ended(resident: Resident): void {
    this.tallies?.delete(resident);
  }

  receive({ message }: Envelope): void {
    if (message.type !== "ResizeRequest") return;
    const { residents, uplink } = this.node;
    for (const resident of residents.running()) {
      const { assignment } = resident;
      if (assignment.stay.job !== message.job || cpuLimitOf(resident.terms) !== undefined) continue;
      resident.assignment = { ...assignment, spec: { ...assignment.spec, resources: message.resources } };
      residents.adjust(resident, {});
      uplink.report(resident);
    }
    this.node.reviewSoon();
  }

  private report(): void {
    const { scope } = this.node;
    const nowMs = scope.clock.nowMs();
    const { tallies } = this;
    const byQueue = new Map<string, MessageOf<"UsageReport">["tasks"]>();
    for (const [resident, tally] of tallies ?? []) {
      const { sinceMs, atMs, use, cpuMilliMs, peakBytes } = tally;
      const { stay, spec } = resident.assignment;
      const cpuMillis =
        nowMs > sinceMs ? (cpuMilliMs + use.cpuMillis * (nowMs - atMs)) / (nowMs - sinceMs) : use.cpuMillis;
      const tasks = byQueue.get(spec.queue) ?? [];
      byQueue.set(spec.queue, tasks);
      tasks.push({
        job: stay.job,
        use: { cpuMillis: Math.round(cpuMillis), memoryBytes: peakBytes },
        request: spec.resources,
        ranMs: nowMs - resident.startedAtMs,
      });
      if (isSameSize(use, spec.resources)) tallies?.delete(resident);
      tally.sinceMs = nowMs;
      tally.atMs = nowMs;
      tally.cpuMilliMs = 0;
      tally.peakBytes = use.memoryBytes;
    }
    if (tallies?.size) scope.clock.after(this.node.policy.sizingWindowMs, () => this.report());
    else this.tallies = undefined;
    for (const [queue, all] of byQueue) {
      for (const tasks of pagesOf(all)) scope.post(groups.queue(queue), { type: "UsageReport", queue, tasks });
    }
  }
}

/** At the owner of a queue: recommends a request for every job, and applies it to those that size themselves. */
export class Sizer implements MasterFeature {
  private readonly recommenders = new WeakMap<QueuedJob, Recommender>();
  /** Jobs of which a task has been measured well past its start-up. */
  private readonly wellMeasured = new WeakSet<QueuedJob>();
  private readonly heldByQuota = new WeakSet<QueuedJob>();

  constructor(private readonly quotas: Pick<Quotas, "allow">) {}

  recommendationFor(job: QueuedJob): Resources | undefined {
    return this.wellMeasured.has(job) ? this.recommenders.get(job)?.suggestion() : undefined;
  }

  noteOn({ master }: OwnedQueue, job: QueuedJob): string | undefined {
    if (!job.spec.autoSize || job.record.end) return undefined;
    if (this.heldByQuota.has(job)) return "its request is below its measured use, as its queue's quota allows no more";
    if (this.recommenders.get(job)?.isSettled) return "its request follows its measured use";
    return `its request will follow its use, which is measured every ${formatDuration(master.settings.policy.sizingWindowMs)}`;
  }

  reported(queue: OwnedQueue, { job }: Task, { ending }: StayReport): void {
    const { cpuMs, peakMemoryBytes = 0, ranMs = 0 } = ending ?? {};
    const outcome = ending && outcomeOf(ending);
    // A run that was pushed aside may have been starved before that.
    if (cpuMs === undefined || ranMs < LEAST_TELLING_RUN_MS || outcome === "preempted") return;
    if (outcome === "succeeded" && ranMs >= MIN_SAMPLED_RUN_MS && peakMemoryBytes > 0) this.wellMeasured.add(job);
    this.observe(queue, job, { cpuMillis: (1000 * cpuMs) / ranMs, memoryBytes: peakMemoryBytes }, true);
    this.apply(queue, job, [job.spec.task.resources]);
  }

  receiveForQueue(queue: OwnedQueue, { from, message }: Envelope): void {
    if (message.type !== "UsageReport") return;
    const { sizingWindowMs } = queue.master.settings.policy;
    const requests = new Map<QueuedJob, Resources[]>();
    for (const { job: id, use, request, ranMs } of message.tasks) {
      const job = queue.jobs.get(id);
      if (!job) continue;
      const { isSettled } = this.observe(queue, job, use, false);
      if (ranMs === undefined ? isSettled : ranMs >= sizingWindowMs) this.wellMeasured.add(job);
      if (job.spec.autoSize) requests.set(job, [...(requests.get(job) ?? []), request]);
    }
    for (const [job, held] of requests) {
      this.apply(queue, job, held);
      const { resources } = job.spec.task;
      if (held.every((request) => isSameSize(request, resources))) continue;
      queue.scope.post(from, { type: "ResizeRequest", job: job.id, resources });
    }
  }

  private observe({ scope, master }: OwnedQueue, job: QueuedJob, use: Resources, isWholeRun: boolean): Recommender {
    const recommender = this.recommenders.get(job) ?? new Recommender(job.spec.task.type);
    this.recommenders.set(job, recommender);
    recommender.observe(use, Math.floor(scope.clock.nowMs() / master.settings.policy.sizingWindowMs), isWholeRun);
    return recommender;
  }

  /** `held` is what its tasks ask for now, which after a takeover is all that is left of the job's history. */
  private apply(queue: OwnedQueue, job: QueuedJob, held: readonly Resources[]): void {
    const { autoSize, task } = job.spec;
    const recommender = this.recommenders.get(job);
    if (!autoSize || !recommender) return;
    const recommended = (recommender.isSettled ? [] : held).reduce(largerOf, recommender.recommendation());
    const needed = resized(task.resources, recommended, autoSize);
    this.heldByQuota.delete(job);
    if (needed === task.resources) return;
    const wanted = this.quotas.allow(queue, job, needed);
    if (!isSameSize(wanted, needed)) this.heldByQuota.add(job);
    // A request that no node could hold would stop the job for good, so it is cut to the node that comes nearest.
    let best: Resources | undefined;
    queue.master.cluster.hasNode((node) => {
      const resources = cutTo(wanted, node.capacity);
      if (node.state === "silent" || refusalWhenEmpty(node, { ...task, resources })) return false;
      const isNearer = !best || (resources.memoryBytes - best.memoryBytes || resources.cpuMillis - best.cpuMillis) > 0;
      if (isNearer) best = resources;
      return isSameSize(resources, wanted);
    });
    if (best && !isSameSize(best, task.resources)) queue.resize(job, best);
  }
}
