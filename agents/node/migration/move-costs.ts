import {
  bestLink,
  learnedCost,
  measuredLink,
  type TaskFigures,
  typicalMs,
  updatedLink,
  updatedProfile,
  withRestartTime,
} from "../../../policy/learned-cost.ts";
import { distanceBetween, moveCostOf, type Site } from "../../../policy/move-cost.ts";
import { repeatedMsOf } from "../../../policy/payoff.ts";
import type { LinkEstimate, MoveProfile } from "../../../protocol/moves.ts";
import type { Policy } from "../../../protocol/spec/settings.ts";
import type { MoveCost } from "../../../protocol/stay.ts";
import { LruMap } from "../../common/lru-map.ts";
import type { Scope } from "../../common/scope.ts";
import type { CompletedTransfer, Driver } from "../../driver.ts";
import type { LocalStay } from "../stays/local-stay.ts";
import type { Occupancy } from "../stays/occupancy.ts";

const MAX_JOBS = 1_024;
const MAX_LINKS = 256;

interface MoveCostNeeds {
  readonly scope: Scope;
  readonly policy: Policy;
  readonly driver: Driver;
  readonly occupancy: Occupancy;
}

export interface Prediction extends MoveCost {
  /** Besides the downtime: the time that the task takes to start again, and the run time that it repeats. */
  readonly lostMs: number;
}

/** What this node expects its moves to cost, and what it has learnt of jobs and links for that. */
export class MoveCosts {
  private readonly profiles = new LruMap<string, MoveProfile>(MAX_JOBS);
  private readonly links = new LruMap<string, LinkEstimate>(MAX_LINKS);
  /** When each task that has yet to start again here was handed over. */
  private readonly arrivedAtMs = new WeakMap<LocalStay, number>();

  constructor(private readonly node: MoveCostNeeds) {}

  /** Without a target, for one in the same rack. Undefined only under `pre-copy`, if a live move cannot converge. */
  predict(stay: LocalStay, target?: Site): Prediction | undefined {
    const { scope, policy } = this.node;
    const { spec } = stay.assignment;
    const distance = this.distanceTo(target);
    const repeatedMs = repeatedMsOf(spec, stay.ranMsAt(scope.clock.nowMs()));
    if (!this.learns) {
      const cost = moveCostOf(policy, spec, stay.footprint.used.memoryBytes, distance);
      return cost && { ...cost, lostMs: repeatedMs };
    }
    const task = this.figuresOf(stay);
    const link = bestLink(distance, this.estimatesFor(task, target), policy.bandwidthBytesPerSecond);
    const { bytes, durationMs, downtimeMs } = learnedCost(task, link);
    return {
      bytes: Math.round(bytes),
      durationMs: Math.round(durationMs),
      downtimeMs: Math.round(downtimeMs),
      lostMs: repeatedMs + typicalMs(task.profile?.restartsMs),
    };
  }

  /** Whether `predict` would give a cost. It looks into no task. */
  converges(stay: LocalStay): boolean {
    return this.learns || this.predict(stay) !== undefined;
  }

  /** Call it as a transfer begins, and what it gives once that is complete. */
  watchTransfer(stay: LocalStay, target: Site): (transfer: CompletedTransfer) => void {
    if (!this.learns) return () => {};
    const task = this.figuresOf(stay);
    return ({ measured: cost, sample }) => {
      const distance = this.distanceTo(target);
      const found = measuredLink(distance, cost.bytes, sample);
      const estimates = [found, ...this.estimatesFor(task, target)];
      const link = bestLink(distance, estimates, this.node.policy.bandwidthBytesPerSecond);
      for (const key of this.linkKeysOf(task, target)) this.links.set(key, updatedLink(this.links.get(key), found));
      this.keep(stay, updatedProfile(task, { cost, sample, found, link }));
    };
  }

  /** The task has been handed over to this node. */
  arrived(stay: LocalStay, profile: MoveProfile | undefined): void {
    if (!profile || !this.learns) return;
    this.keep(stay, profile);
    if (stay.assignment.spec.migration !== "live") this.arrivedAtMs.set(stay, this.node.scope.clock.nowMs());
  }

  /** The task has started, or has passed its health check. */
  noteReadiness(stay: LocalStay): void {
    const atMs = stay.profile && !stay.isUnready ? this.arrivedAtMs.get(stay) : undefined;
    if (!stay.profile || atMs === undefined) return;
    this.arrivedAtMs.delete(stay);
    this.keep(stay, withRestartTime(stay.profile, this.node.scope.clock.nowMs() - atMs));
  }

  /** Another task of the job has moved. */
  hear(job: string, profile: MoveProfile): void {
    this.profiles.set(job, profile);
  }

  private get learns(): boolean {
    return this.node.policy.moveCost === "learned";
  }

  private keep(stay: LocalStay, profile: MoveProfile): void {
    stay.profile = profile;
    this.profiles.set(stay.id.job, profile);
  }

  private figuresOf({ id, assignment, footprint, profile }: LocalStay): TaskFigures {
    return {
      spec: assignment.spec,
      memoryBytes: footprint.used.memoryBytes,
      visible: this.node.driver.visibleStateOf(id),
      profile: profile ?? this.profiles.get(id.job),
    };
  }

  private distanceTo(target: Site | undefined): number {
    return target ? distanceBetween(this.node.occupancy.view, target) : 1;
  }

  /** The peer's, and that of all peers as far away. Checkpoints go through NATS, and live moves take their own way. */
  private linkKeysOf({ spec }: TaskFigures, target: Site | undefined): string[] {
    const ofDistance = `${spec.migration === "live" ? "direct" : "nats"} ${this.distanceTo(target)}`;
    return target ? [`${ofDistance} ${target.name}`, ofDistance] : [ofDistance];
  }

  /** The most telling first. */
  private estimatesFor(task: TaskFigures, target: Site | undefined): (LinkEstimate | undefined)[] {
    return [...this.linkKeysOf(task, target).map((key) => this.links.get(key)), task.profile?.link];
  }
}
