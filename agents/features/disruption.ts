import { groups } from "../../protocol/addresses.ts";
import type { Envelope } from "../../protocol/envelope.ts";
import type { StayRecord } from "../../protocol/records.ts";
import { type Assignment, compareEpochs, type Epoch } from "../../protocol/stay.ts";
import type { Scope } from "../common/scope.ts";
import type { OwnedQueue } from "../global-master/owned-queue.ts";
import type { Task } from "../global-master/queued-job.ts";
import type { MasterFeature } from "./seam.ts";

const ASK_EVERY_MS = 1_000;
const PATIENCE_MS = 300_000;
/** A grant that no move has followed by then no longer counts against the limit. */
const GRANT_MS = 120_000;

/** The stay in which the task serves, if it does. */
export function readyStayOf({ record }: Task): StayRecord | undefined {
  return record.stays.find(
    ({ phase, isUnready, yieldedToMillis }) => phase === "running" && !isUnready && yieldedToMillis !== 0,
  );
}

/** At a node: a move's leave to interrupt a service that has `maxUnavailable`. A live move interrupts nothing. */
export class DisruptionPermit {
  private isDecided = false;

  constructor(
    private readonly scope: Scope,
    private readonly id: string,
    private readonly assignment: Assignment,
    private readonly decided: (problem: string | undefined) => void,
  ) {}

  ask(remainingMs = PATIENCE_MS): void {
    const { stay, spec } = this.assignment;
    const { queue, maxUnavailable, migration } = spec;
    if (maxUnavailable === undefined || migration === "live") this.granted();
    else if (remainingMs <= 0) this.decide(`its service already has ${maxUnavailable} down, the most that it allows`);
    if (this.isDecided) return;
    this.scope.post(groups.queue(queue), { type: "DisruptionRequest", stay, queue }, this.id);
    this.scope.clock.after(ASK_EVERY_MS, () => this.ask(remainingMs - ASK_EVERY_MS));
  }

  granted(): void {
    this.decide(undefined);
  }

  private decide(problem: string | undefined): void {
    if (this.isDecided) return;
    this.isDecided = true;
    this.decided(problem);
  }
}

/** At the owner of a queue: grants such leave while few enough of the service's tasks are down. */
export class DisruptionBudget implements MasterFeature {
  private readonly grants = new WeakMap<Task, { epoch: Epoch; untilMs: number }>();

  receiveForQueue({ jobs, scope }: OwnedQueue, { from, id, message }: Envelope): void {
    if (message.type !== "DisruptionRequest") return;
    const { stay } = message;
    const job = jobs.get(stay.job);
    const task = job?.tasks.get(stay.index);
    if (!job || !task) return;
    const nowMs = scope.clock.nowMs();
    const serves = (each: Task): boolean => {
      const [ready, grant] = [readyStayOf(each), this.grants.get(each)];
      return ready !== undefined && !(grant && grant.untilMs > nowMs && compareEpochs(grant.epoch, ready) === 0);
    };
    const down = job.spec.count - [...job.tasks.values()].filter(serves).length;
    if (serves(task) && down >= (job.spec.task.maxUnavailable ?? 1)) return;
    this.grants.set(task, { epoch: stay, untilMs: nowMs + GRANT_MS });
    scope.post(from, { type: "DisruptionGrant", stay }, id);
  }
}
