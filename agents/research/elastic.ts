import { isShort } from "../../policy/order.ts";
import {
  expectedRemainingMs,
  isWorthStartingSmall,
  MAX_SPILLING_PER_NODE,
  openingsMs,
  type Release,
} from "../../policy/research/elastic.ts";
import { refusalWhenForced } from "../../policy/verdict.ts";
import type { StayRecord } from "../../protocol/ledger/records.ts";
import { openStaysOf } from "../../protocol/ledger/records.ts";
import type { JobSpec } from "../../protocol/spec/job.ts";
import { formatBytes } from "../../protocol/units.ts";
import type {
  ClusterNodeView,
  JobView,
  MasterContext,
  MasterPlugin,
  MasterSteps,
  PlacementRules,
  TaskView,
} from "../plugins/api/global-master.ts";

/** A real task slows down by itself; a synthetic one has to be told. */
function reduced(spec: JobSpec, memoryBytes: number, slowdown: number): JobSpec {
  const { task, durationsMs } = spec;
  const { work } = task;
  const isTimed = work.kind === "synthetic" && work.durationMs !== undefined;
  return {
    ...spec,
    durationsMs: durationsMs?.map((ms) => ms * slowdown),
    task: {
      ...task,
      resources: { ...task.resources, memoryBytes },
      work: isTimed ? { ...work, durationMs: (work.durationMs ?? 0) * slowdown } : work,
    },
  };
}

/** `elastic`: starts a task with less memory than it wants, when that ends its job no later than waiting would. */
export class ElasticMemory implements MasterPlugin {
  /** The attempt that was started small. */
  private readonly small = new WeakMap<TaskView, number>();

  constructor(private readonly context: MasterContext) {}

  placementOf({ elastic }: JobSpec): PlacementRules | undefined {
    return elastic && { skipsStrategy: true };
  }

  *onStuck(job: JobView): MasterSteps {
    const { queue } = job;
    const { elastic, estimateMs } = job.spec;
    if (!elastic || !estimateMs) return;
    const spec = reduced(job.spec, elastic.memoryBytes, elastic.slowdown);
    const openings = this.openingsFor(job);
    const spilling = new Map<string, number>();
    const avoid = [...queue.avoidedBy(job)];
    const spill = (node: string | undefined): void => {
      if (node === undefined) return;
      spilling.set(node, (spilling.get(node) ?? 0) + 1);
      if (spilling.get(node) === MAX_SPILLING_PER_NODE) avoid.push(node);
    };
    for (const task of queue.active) spill(this.smallStayOf(task)?.node);
    const request = { needs: spec.task, isShort: isShort(this.context.policy, estimateMs), avoid };
    while (job.startableCount > 0) {
      const remainingMs = expectedRemainingMs(openings, job.startableCount, estimateMs);
      if (!isWorthStartingSmall(estimateMs, elastic.slowdown, remainingMs)) break;
      const node = this.context.cluster.match(request);
      if (!node) break;
      const index = job.nextIndex;
      yield { type: "launch", job, node, spec, isPinned: true };
      const task = job.tasks.get(index);
      if (task) this.small.set(task, task.record.attempts);
      spill(node.view.name);
    }
  }

  noteOn({ spec: { elastic }, tasks }: JobView): string | undefined {
    if (!elastic) return undefined;
    const memory = formatBytes(elastic.memoryBytes);
    const count = [...tasks.values()].filter((task) => this.small.get(task) === task.record.attempts).length;
    if (count > 0) return `${count} of its tasks started with only ${memory} of memory, as that beat waiting`;
    return `a task starts with only ${memory} of memory if that ends the job sooner than waiting`;
  }

  private smallStayOf(task: TaskView): StayRecord | undefined {
    return openStaysOf(task.record).find(({ attempt }) => attempt === this.small.get(task));
  }

  /** By the estimates of the tasks that this master runs. Any other task, or one that is overdue, may never end. */
  private openingsFor(job: JobView): number[] {
    const { cluster, serving } = this.context;
    const wallMs = this.context.wallMs();
    const releases = new Map<ClusterNodeView, Release[]>();
    for (const task of [...serving.values()].flatMap(({ active }) => [...active])) {
      const { estimateMs, task: spec } = task.job.spec;
      if (estimateMs === undefined || spec.type === "service" || spec.opportunistic || this.smallStayOf(task)) continue;
      for (const stay of openStaysOf(task.record)) {
        const node = cluster.nodeOf(stay);
        const inMs = (stay.startedAtMs ?? wallMs) + estimateMs - wallMs;
        if (!node || inMs < 0 || refusalWhenForced(node.view, job.spec.task)) continue;
        releases.set(node, [...(releases.get(node) ?? []), { inMs, resources: spec.resources }]);
      }
    }
    return [...releases].flatMap(([{ view }, some]) => openingsMs(view, job.spec.task.resources, some));
  }
}
