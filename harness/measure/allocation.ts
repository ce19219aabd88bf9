import type { Envelope } from "../../protocol/wire/envelope.ts";
import type { Facts } from "../facts/facts.ts";
import type { StayFacts, TaskFacts } from "../facts/types.ts";
import { type Percentiles, percentilesOf, ratio, recordOf, rounded } from "./numbers.ts";

const PARTS = ["frameworkQueueing", "processing", "workerQueueing", "communication"] as const;
type Part = (typeof PARTS)[number];

export interface AllocationSummary {
  /** From a job's submission to each task's first start. */
  readonly allocationMs: Percentiles & { readonly mean: number; readonly max: number };
  /** Means, which add up to the mean allocation time. */
  readonly allocationPartsMs: Record<Part, number>;
}

/** The latest launch or commit of a task that has not started yet. */
interface Route {
  launchTravelMs: number;
  launchArrivedAtMs: number;
  commitSentAtMs: number;
  commitArrivedAtMs: number;
}

/** How long tasks wait for their first start, and where. */
export class Allocation {
  private readonly routes = new Map<TaskFacts, Route>();
  private readonly timesMs: number[] = [];
  private readonly sumsMs = recordOf(PARTS, () => 0);

  constructor(private readonly facts: Facts) {
    facts.on("arrived", (envelope, _, lost, sentAtMs, thinkingMs) => {
      if (!lost) this.follow(envelope, sentAtMs, facts.nowMs - thinkingMs);
    });
    facts.on("started", (stay) => stay.task.stays.length === 1 && this.measure(stay));
  }

  summary(): AllocationSummary {
    const { timesMs } = this;
    const meanOf = (sum: number): number => rounded(ratio(sum, timesMs.length));
    return {
      allocationMs: {
        ...percentilesOf(timesMs),
        mean: meanOf(timesMs.reduce((sum, ms) => sum + ms, 0)),
        max: rounded(timesMs.reduce((most, ms) => Math.max(most, ms), 0)),
      },
      allocationPartsMs: recordOf(PARTS, (part) => meanOf(this.sumsMs[part])),
    };
  }

  private follow({ message }: Envelope, sentAtMs: number, atMs: number): void {
    const { facts, routes } = this;
    if (message.type === "LaunchRequest") {
      for (const { index } of message.launches) {
        const task = facts.taskOf({ job: message.job, index });
        if (task?.stays.length !== 0) continue;
        const launchTravelMs = atMs - sentAtMs;
        routes.set(task, { launchTravelMs, launchArrivedAtMs: atMs, commitSentAtMs: atMs, commitArrivedAtMs: atMs });
      }
    } else if (message.type === "TaskMigrationProcessRequest") {
      const task = facts.taskOf(message.assignment.stay);
      const route = task && routes.get(task);
      if (!route) return;
      // A repeated launch can arrive after the commit that its first copy led to.
      route.commitSentAtMs = Math.max(sentAtMs, route.launchArrivedAtMs);
      route.commitArrivedAtMs = Math.max(atMs, route.commitSentAtMs);
    }
  }

  private measure({ task, startedAtMs }: StayFacts): void {
    const { submittedAtMs, storedAtMs = submittedAtMs } = task.job;
    const route = this.routes.get(task);
    this.routes.delete(task);
    this.timesMs.push(startedAtMs - submittedAtMs);
    if (!route) return;
    const { launchTravelMs, launchArrivedAtMs, commitSentAtMs, commitArrivedAtMs } = route;
    const { sumsMs } = this;
    sumsMs.frameworkQueueing += launchArrivedAtMs - launchTravelMs - storedAtMs;
    sumsMs.processing += commitSentAtMs - launchArrivedAtMs;
    sumsMs.workerQueueing += startedAtMs - commitArrivedAtMs;
    sumsMs.communication += storedAtMs - submittedAtMs + launchTravelMs + commitArrivedAtMs - commitSentAtMs;
  }
}
