import { withinQuota } from "../../../policy/quota.ts";
import { cutTo, largerOf, Recommender, resized } from "../../../policy/sizing.ts";
import { refusalWhenEmpty } from "../../../policy/verdict.ts";
import { isSameSize, type Resources } from "../../../protocol/resources.ts";
import type { JobSpec } from "../../../protocol/spec/job.ts";
import { outcomeOf, type StayReport } from "../../../protocol/stay.ts";
import { formatDuration } from "../../../protocol/units.ts";
import type { Envelope } from "../../../protocol/wire/envelope.ts";
import { quotaStandingOf } from "../../common/job-queries.ts";
import type {
  JobView,
  MasterActions,
  MasterContext,
  MasterPlugin,
  MasterSteps,
  PlacementRules,
  QueueView,
  TaskView,
} from "../api/global-master.ts";

/** A shorter run is mostly start-up, and says little about the rate at which a task uses CPU. */
const MIN_TELLING_RUN_MS = 100;
/** Memory is sampled, so a shorter run may have had its peak unseen. */
const MIN_SAMPLED_RUN_MS = 10_000;

/** At the owner of a queue: recommends a request for every job, and applies it to those that size themselves. */
export class Sizer implements MasterPlugin {
  private readonly recommenders = new WeakMap<JobView, Recommender>();
  /** Jobs of which a task has been measured well past its start-up. */
  private readonly wellMeasured = new WeakSet<JobView>();
  private readonly heldByQuota = new WeakSet<JobView>();

  constructor(private readonly context: MasterContext) {}

  placementOf({ autoSize }: JobSpec): PlacementRules | undefined {
    return autoSize && { skipsStrategy: true };
  }

  recommendationFor(job: JobView): Resources | undefined {
    return this.wellMeasured.has(job) ? this.recommenders.get(job)?.suggestion() : undefined;
  }

  noteOn(job: JobView): string | undefined {
    if (!job.spec.autoSize || job.record.end) return undefined;
    if (this.heldByQuota.has(job)) return "its request is below its measured use, as its queue's quota allows no more";
    if (this.recommenders.get(job)?.isSettled) return "its request follows its measured use";
    return `its request will follow its use, which is measured every ${formatDuration(this.context.policy.sizingWindowMs)}`;
  }

  onReport({ job }: TaskView, { ending }: StayReport): MasterActions {
    const { cpuMs, peakMemoryBytes = 0, ranMs = 0 } = ending ?? {};
    const outcome = ending && outcomeOf(ending);
    // A run that was pushed aside may have been starved before that.
    if (cpuMs === undefined || ranMs < MIN_TELLING_RUN_MS || outcome === "preempted") return undefined;
    if (outcome === "succeeded" && ranMs >= MIN_SAMPLED_RUN_MS && peakMemoryBytes > 0) this.wellMeasured.add(job);
    this.observe(job, { cpuMillis: (1000 * cpuMs) / ranMs, memoryBytes: peakMemoryBytes }, true);
    return this.resize(job, [job.spec.task.resources]);
  }

  *onQueueMessage(queue: QueueView, { from, message }: Envelope): MasterSteps {
    if (message.type !== "UsageReport") return;
    const { sizingWindowMs } = this.context.policy;
    const requests = new Map<JobView, Resources[]>();
    for (const { job: id, use, request, ranMs } of message.tasks) {
      const job = queue.jobs.get(id);
      if (!job) continue;
      const { isSettled } = this.observe(job, use, false);
      if (ranMs === undefined ? isSettled : ranMs >= sizingWindowMs) this.wellMeasured.add(job);
      if (job.spec.autoSize) requests.set(job, [...(requests.get(job) ?? []), request]);
    }
    for (const [job, held] of requests) {
      yield* this.resize(job, held) ?? [];
      const { resources } = job.spec.task;
      if (held.every((request) => isSameSize(request, resources))) continue;
      yield { type: "post", to: from, message: { type: "ResizeRequest", job: job.id, resources } };
    }
  }

  private observe(job: JobView, use: Resources, isWholeRun: boolean): Recommender {
    const recommender = this.recommenders.get(job) ?? new Recommender(job.spec.task.type);
    this.recommenders.set(job, recommender);
    recommender.observe(use, Math.floor(this.context.nowMs() / this.context.policy.sizingWindowMs), isWholeRun);
    return recommender;
  }

  /** `held` is what its tasks ask for now, which after a takeover is all that is left of the job's history. */
  private resize(job: JobView, held: readonly Resources[]): MasterActions {
    const { autoSize, task } = job.spec;
    const recommender = this.recommenders.get(job);
    if (!autoSize || !recommender) return undefined;
    const recommended = (recommender.isSettled ? [] : held).reduce(largerOf, recommender.recommendation());
    const needed = resized(task.resources, recommended, autoSize);
    this.heldByQuota.delete(job);
    if (needed === task.resources) return undefined;
    const quota = quotaStandingOf(job.queue);
    const wanted = quota ? withinQuota(quota.limit, quota.asked, task, job.unfinishedCount, needed) : needed;
    if (!isSameSize(wanted, needed)) this.heldByQuota.add(job);
    // A request that no node could hold would stop the job for good, so it is cut to the node that comes nearest.
    let best: Resources | undefined;
    this.context.cluster.hasNode((node) => {
      const resources = cutTo(wanted, node.capacity);
      if (node.state === "silent" || refusalWhenEmpty(node, { ...task, resources })) return false;
      const isNearer = !best || (resources.memoryBytes - best.memoryBytes || resources.cpuMillis - best.cpuMillis) > 0;
      if (isNearer) best = resources;
      return isSameSize(resources, wanted);
    });
    return best && !isSameSize(best, task.resources) ? [{ type: "resize", job, resources: best }] : undefined;
  }
}
