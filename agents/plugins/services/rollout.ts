import { type Actor, createActor } from "xstate";
import { openStaysOf } from "../../../protocol/ledger/records.ts";
import type { Allowance, JobView, MasterAction, TaskView } from "../api/global-master.ts";
import type { Availability } from "./availability.ts";
import { type RolloutEffects, type RolloutEvent, rolloutMachine } from "./rollout-machine.ts";

function tasksOf(jobs: readonly JobView[]): TaskView[] {
  return jobs.flatMap((job) => [...job.tasks.values()]);
}

/** One update: its actor, and the arithmetic of which tasks stop and start. */
export class Rollout implements RolloutEffects {
  readonly versions: readonly JobView[];
  readonly allowances = new Map<JobView, Allowance>();
  private readonly actor: Actor<typeof rolloutMachine>;
  private readonly actions: MasterAction[] = [];

  /** `earlier` is oldest first. There are several when an update is replaced before it has finished. */
  constructor(
    readonly next: JobView,
    readonly earlier: readonly JobView[],
    private readonly availability: Availability,
  ) {
    this.versions = [...earlier, next];
    this.actor = createActor(rolloutMachine, { input: this });
    // `send` throws the error instead, which fails the agent.
    this.actor.subscribe({ error: () => {} });
    this.actor.start();
  }

  get isActive(): boolean {
    return this.actor.getSnapshot().matches("active");
  }

  /** Gives what the machine's effects ask of the core. */
  send(event: RolloutEvent): MasterAction[] {
    this.actor.send(event);
    const { status, error } = this.actor.getSnapshot();
    if (status === "error") throw error;
    return this.actions.splice(0);
  }

  noteOn(job: JobView): string {
    const { next, earlier, availability } = this;
    if (job !== next) return `job ${next.id} is replacing it, task by task`;
    const oldCount = earlier.reduce((sum, old) => sum + availability.servingCountOf(old), 0);
    const progress = `it is replacing job ${earlier.map(({ id }) => id).join(" and ")}, with ${oldCount} of that still ready`;
    const isHalted = this.actor.getSnapshot().matches({ active: "halted" });
    return isHalted ? `${progress}; the update is halted until a task that failed is ready` : progress;
  }

  isAllReady(): boolean {
    return this.availability.servingCountOf(this.next) >= this.next.spec.count;
  }

  isNoneReady(): boolean {
    return this.availability.servingCountOf(this.next) === 0;
  }

  hasFailedTask(): boolean {
    return tasksOf([this.next]).some((task) => task.record.failures > 0 && !this.availability.servingStayOf(task));
  }

  cancelNewVersion(reason: string): void {
    this.actions.push({ type: "cancel", job: this.next, reason });
  }

  cancelOldVersions(): void {
    for (const job of this.earlier)
      this.actions.push({ type: "cancel", job, reason: `job ${this.next.id} replaced it` });
    for (const job of this.versions) this.actions.push({ type: "requeue", job });
  }

  advance(): void {
    const { next, earlier, versions, availability, allowances, actions } = this;
    const { count, task } = next.spec;
    // Kept first: tasks that serve, older versions, higher indexes.
    const stays = tasksOf(earlier)
      .flatMap((old) =>
        openStaysOf(old.record).map((stay) => ({ old, stay, serves: stay === availability.servingStayOf(old) })),
      )
      .sort(
        (left, right) =>
          Number(right.serves) - Number(left.serves) ||
          left.old.job.serial - right.old.job.serial ||
          right.old.record.index - left.old.record.index,
      );
    const keptCount = Math.max(0, count - (task.maxUnavailable ?? 1) - availability.servingCountOf(next));
    for (const { old, stay } of stays.slice(keptCount)) {
      if (stay.phase !== "running" || !availability.noteEviction(old, stay)) continue;
      actions.push({ type: "stop", task: old, stay, reason: "evicted" });
    }
    // An index belongs to one version at a time, as a task's port or folder may follow from it.
    const taken = new Set(
      tasksOf(versions).flatMap(({ record }) => (openStaysOf(record).length > 0 ? record.index : [])),
    );
    const freeIndexesOf = ({ spec }: JobView): number[] =>
      Array.from({ length: spec.count }, (_, index) => index).filter((index) => !taken.has(index));
    // An old task that has stopped by itself starts again, if too few would be left without it.
    let missingCount = Math.max(0, keptCount - stays.length);
    for (const job of earlier) {
      const runningCount = stays.slice(0, keptCount).filter(({ old }) => old.job === job).length;
      const indexes = job.isCancelled ? [] : freeIndexesOf(job).reverse().slice(0, missingCount);
      for (const index of indexes) taken.add(index);
      missingCount -= indexes.length;
      const detail = `job ${next.id} is replacing it`;
      allowances.set(job, { count: runningCount + indexes.length, indexes, detail, versions });
    }
    allowances.set(next, {
      count: Math.max(0, count - stays.length),
      indexes: freeIndexesOf(next),
      detail: "its rolling update takes tasks in turn",
      versions,
    });
    for (const job of versions) actions.push({ type: "requeue", job });
  }
}
