import { EventEmitter } from "node:events";
import type { LedgerEntry } from "../../agents/ports.ts";
import type { SyntheticStay } from "../../agents/synthetic-driver.ts";
import type { Envelope } from "../../protocol/envelope.ts";
import type { Job, TaskSpec } from "../../protocol/job.ts";
import type { JobRecord, JournalRecord, TaskRecord } from "../../protocol/records.ts";
import { add, countableOf, type Resources, subtract } from "../../protocol/resources.ts";
import type { Policy } from "../../protocol/settings.ts";
import {
  type Assignment,
  type Ending,
  type MoveCost,
  outcomeOf,
  type StayId,
  stayKey,
  type TaskId,
} from "../../protocol/stay.ts";
import type { BusObserver } from "../../simulator/bus.ts";
import type { LedgerObserver } from "../../simulator/ledger.ts";
import type { Timeline } from "../../simulator/timeline.ts";
import type { Claim, Host, JobFacts, Reservation, StayFacts, TaskFacts } from "./types.ts";

interface Events {
  sent: [envelope: Envelope];
  arrived: [envelope: Envelope, receiver: string, lost: boolean, sentAtMs: number];
  /** A node takes on a launch or a reservation. Its sums do not hold the claim yet. */
  admitting: [claim: Reservation];
  started: [stay: StayFacts];
  halted: [stay: StayFacts];
  ended: [stay: StayFacts, ending: Ending];
  useChanged: [stay: StayFacts, previous: Resources];
  /** `target` names the machine whose ticket the source holds. */
  transferring: [stay: StayFacts, target: string];
  transferred: [cost: MoveCost];
  /** It was added, lost or regained its power, or has another description. */
  hostChanged: [host: Host];
  /** These two come before the facts take the record in. */
  recordingTask: [task: TaskFacts, record: TaskRecord];
  recordingJob: [job: JobFacts, record: JobRecord];
  erased: [entry: LedgerEntry, eraser: string];
  /** An agent spoke of a job or task that nobody submitted. */
  invented: [task: TaskId, agent: string];
}

/** Bounds the cost of each start of a task that restarts for ever. */
const REMEMBERED_STAYS = 32;
const NO_STAYS: readonly StayFacts[] = [];

function least(left: Resources, right: Resources): Resources {
  if (left === right) return left;
  const countable = Object.entries(left.countableMillis ?? {});
  return {
    cpuMillis: Math.min(left.cpuMillis, right.cpuMillis),
    memoryBytes: Math.min(left.memoryBytes, right.memoryBytes),
    countableMillis:
      left.countableMillis &&
      Object.fromEntries(countable.map(([name, millis]) => [name, Math.min(millis, countableOf(right, name))])),
  };
}

/** Keeps the facts of a run, and tells the checks and the measures of each change. */
export class Facts extends EventEmitter<Events> implements BusObserver, LedgerObserver {
  readonly jobs = new Map<string, JobFacts>();
  /** The ledger has no end for these. */
  readonly openJobs = new Set<JobFacts>();
  readonly hosts = new Map<string, Host>();
  readonly stays: StayFacts[] = [];
  /** Stays that have not ended, and reservations. */
  claimCount = 0;

  constructor(
    private readonly timeline: Timeline,
    readonly policy: Policy,
  ) {
    super();
  }

  get nowMs(): number {
    return this.timeline.nowMs;
  }

  submitted({ id, spec, after }: Job, taskNumbers: readonly number[] | undefined): JobFacts {
    const job: JobFacts = {
      id,
      spec,
      taskNumbers,
      parents: after.flatMap((parent) => this.jobs.get(parent.id) ?? []),
      submittedAtMs: this.nowMs,
      storedAtMs: undefined,
      cancelRequested: false,
      isCancelled: false,
      end: undefined,
      tasks: new Array(spec.count),
    };
    this.jobs.set(id, job);
    this.openJobs.add(job);
    return job;
  }

  taskOf({ job: id, index }: TaskId): TaskFacts | undefined {
    const job = this.jobs.get(id);
    if (!job || index >= job.spec.count) return undefined;
    job.tasks[index] ??= {
      job,
      index,
      record: undefined,
      revision: 0,
      stays: NO_STAYS,
      launches: 0,
      arrivals: 0,
      failures: 0,
    };
    return job.tasks[index];
  }

  stayOf(host: Host, id: StayId): StayFacts | undefined {
    return this.taskOf(id)?.stays.findLast(
      (stay) => stay.host === host && stay.id.attempt === id.attempt && stay.id.move === id.move,
    );
  }

  sent(envelope: Envelope): void {
    this.emit("sent", envelope);
  }

  arrived(envelope: Envelope, receiver: string, lost: boolean, sentAtMs: number): void {
    const { message } = envelope;
    if (message.type === "TaskMigrationProcessRequest" && !lost) {
      const host = this.hosts.get(receiver);
      if (host && (message.forced || message.use || host.commits?.size)) {
        host.commits = (host.commits ?? new Map()).set(stayKey(message.assignment.stay), message);
      }
    }
    this.emit("arrived", envelope, receiver, lost, sentAtMs);
  }

  written({ record, revision }: LedgerEntry, writer: string): void {
    if (record.kind === "journal") this.journalled(record, revision, writer);
    const job = this.jobs.get(record.kind === "job" ? record.job.id : record.kind === "cancel" ? record.job : "");
    if (job && record.kind === "job") job.storedAtMs ??= this.nowMs;
    else if (job) job.cancelRequested = true;
  }

  erased(entries: readonly LedgerEntry[], eraser: string): void {
    for (const entry of entries) this.emit("erased", entry, eraser);
  }

  reserved(host: Host, { stay: id, spec }: Assignment): void {
    const key = stayKey(id);
    if (host.reservations?.has(key) || this.stayOf(host, id)) return;
    const reservation = this.admit(host, id, spec);
    host.reservations = (host.reservations ?? new Map()).set(key, reservation);
    this.count(reservation, add);
  }

  released(host: Host, id: StayId): Reservation | undefined {
    if (!host.reservations?.size) return undefined;
    const reservation = host.reservations.get(stayKey(id));
    if (reservation && host.reservations.delete(stayKey(id))) this.count(reservation, subtract);
    return reservation;
  }

  /** A new agent knows of no reservation, and has measured nothing. */
  agentReplaced(host: Host): void {
    for (const { id } of host.reservations?.values() ?? []) this.released(host, id);
    for (const stay of host.stays) {
      stay.isMoving = false;
      this.reweigh(stay, least(stay.weight, stay.spec.resources));
    }
  }

  started(host: Host, { assignment: { stay: id, spec }, use }: SyntheticStay, isResumed: boolean): void {
    const task = this.taskOf(id);
    if (!task) {
      this.emit("invented", id, host.name);
      return;
    }
    const reservation = this.released(host, id);
    const earlier = isResumed ? task.stays.findLast((stay) => stay.host === host) : undefined;
    const { weight } = earlier ?? reservation ?? { weight: spec.resources };
    const stay: StayFacts = {
      id,
      host,
      // The job's own, so that a finished stay keeps no message alive.
      spec: task.job.spec.task,
      weight: least(weight, spec.resources),
      task,
      origin: isResumed ? "resume" : reservation ? "arrival" : "launch",
      forced: !isResumed && (reservation ?? this.admit(host, id, spec)).forced,
      startedAtMs: this.nowMs,
      haltedAtMs: undefined,
      isMoving: false,
      ending: undefined,
      use,
    };
    const forgotten = task.stays.length < REMEMBERED_STAYS ? -1 : task.stays.findIndex(({ ending }) => ending);
    task.stays = (forgotten < 0 ? task.stays : task.stays.toSpliced(forgotten, 1)).concat(stay);
    if (stay.origin === "launch") task.launches++;
    if (stay.origin === "arrival") task.arrivals++;
    this.stays.push(stay);
    host.stays.add(stay);
    this.count(stay, add);
    this.emit("started", stay);
  }

  halted(stay: StayFacts): void {
    stay.haltedAtMs = this.nowMs;
    this.emit("halted", stay);
  }

  ended(stay: StayFacts, ending: Ending): void {
    stay.ending = ending;
    if (outcomeOf(ending) === "failed") stay.task.failures++;
    stay.isMoving = false;
    stay.host.stays.delete(stay);
    this.count(stay, subtract);
    this.emit("ended", stay, ending);
  }

  useChanged(stay: StayFacts, use: Resources): void {
    const previous = stay.use;
    stay.use = use;
    this.emit("useChanged", stay, previous);
  }

  /** The node has been given this measurement. */
  reweigh(stay: StayFacts, weight: Resources): void {
    if (this.policy.admission !== "usage" || stay.ending) return;
    stay.host.counted = add(subtract(stay.host.counted, stay.weight), weight);
    stay.weight = weight;
  }

  private admit(host: Host, id: StayId, spec: TaskSpec): Reservation {
    const commit = host.commits?.size ? host.commits.get(stayKey(id)) : undefined;
    if (commit) host.commits?.delete(stayKey(id));
    const weight = (this.policy.admission === "usage" && commit?.use) || spec.resources;
    const claim = { id, host, spec, weight, forced: commit?.forced === true };
    this.emit("admitting", claim);
    return claim;
  }

  private count({ host, spec, weight }: Claim, combine: typeof add): void {
    this.claimCount += combine === add ? 1 : -1;
    host.version++;
    host.counted = combine(host.counted, weight);
    if (spec.priority === "production") host.production = combine(host.production, spec.resources);
  }

  private journalled({ jobs, tasks }: JournalRecord, revision: number, writer: string): void {
    for (const record of tasks) {
      const task = this.taskOf(record);
      if (task) {
        this.emit("recordingTask", task, record);
        task.record = record;
        task.revision = revision;
      } else this.emit("invented", record, writer);
    }
    for (const record of jobs) {
      const job = this.jobs.get(record.id);
      if (job) {
        this.emit("recordingJob", job, record);
        job.isCancelled = record.cancellation !== undefined;
        job.end = record.end?.state;
        if (job.end) this.openJobs.delete(job);
      } else this.emit("invented", { job: record.id, index: 0 }, writer);
    }
  }
}
