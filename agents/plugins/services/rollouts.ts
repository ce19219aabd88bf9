import { outcomeOf, type StayReport } from "../../../protocol/stay.ts";
import { predecessorOf } from "../../common/job-queries.ts";
import type { Allowance, JobView, MasterActions, MasterPlugin, MasterSteps, TaskView } from "../api/global-master.ts";
import type { Availability } from "./availability.ts";
import { Rollout } from "./rollout.ts";

interface Service {
  /** Its `replaces` has been acted on, which is done once. */
  hasBegun: boolean;
  /** The latest update that it took part in, as the old version or the new. */
  rollout?: Rollout;
}

/** `replaces`: starts a rollout for each update of a service, and gives it the events of all its versions. */
export class Rollouts implements MasterPlugin {
  private readonly services = new WeakMap<JobView, Service>();

  constructor(private readonly availability: Availability) {}

  gate(job: JobView): Allowance | undefined {
    return this.rolloutOf(job)?.allowances.get(job);
  }

  noteOn(job: JobView): string | undefined {
    return this.rolloutOf(job)?.noteOn(job);
  }

  onJobChanged(job: JobView): MasterActions {
    const rollout = this.rolloutOf(job);
    if (!rollout) return this.begin(job);
    return rollout.next === job && job.isCancelled ? this.undo(rollout) : rollout.send({ type: "changed" });
  }

  onReport({ job, record }: TaskView, { ending }: StayReport): MasterActions {
    const rollout = this.rolloutOf(job);
    if (!rollout) return undefined;
    const hasFailed = ending !== undefined && ["failed", "succeeded"].includes(outcomeOf(ending));
    if (!hasFailed || job !== rollout.next) return rollout.send({ type: "changed" });
    const how = ending.cause === "unhealthy" ? "failed its health check" : "ended";
    return rollout.send({ type: "taskFailed", reason: `task ${record.index} ${how}, so the update was undone` });
  }

  private rolloutOf(job: JobView): Rollout | undefined {
    const rollout = job.spec.task.type === "service" ? this.services.get(job)?.rollout : undefined;
    return rollout?.isActive ? rollout : undefined;
  }

  private serviceOf(job: JobView): Service {
    const service = this.services.get(job) ?? { hasBegun: false };
    this.services.set(job, service);
    return service;
  }

  private begin(job: JobView): MasterActions {
    if (job.spec.task.type !== "service" || !job.record.released || job.record.end || job.isCancelled) return undefined;
    const service = this.serviceOf(job);
    const old = service.hasBegun ? undefined : predecessorOf(job);
    service.hasBegun = true;
    if (!old) return undefined;
    const unfinished = this.rolloutOf(old);
    unfinished?.send({ type: "superseded" });
    return this.start(job, unfinished?.versions ?? [old]);
  }

  private start(next: JobView, earlier: readonly JobView[]): MasterActions {
    const rollout = new Rollout(next, earlier, this.availability);
    for (const job of rollout.versions) this.serviceOf(job).rollout = rollout;
    return rollout.send({ type: "changed" });
  }

  /** The update before it goes on, if there was one. Otherwise the old version gets all its tasks back. */
  private *undo(rollout: Rollout): MasterSteps {
    yield* rollout.send({ type: "cancelled" });
    const earlier = rollout.earlier.filter(({ isCancelled }) => !isCancelled);
    const next = earlier.pop();
    if (next) yield* (earlier.length > 0 ? this.start(next, earlier) : this.begin(next)) ?? [];
    for (const job of rollout.earlier) if (!this.rolloutOf(job)) yield { type: "requeue", job };
  }
}
