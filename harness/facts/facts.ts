import type { SyntheticStay } from "../../agents/driver/synthetic/hooks.ts";
import type { LedgerEntry } from "../../agents/ports.ts";
import { firstMissing, hasCapability, THIS_SOFTWARE } from "../../protocol/compat/capabilities.ts";
import type { Software } from "../../protocol/compat/release.ts";
import type { JobRecord, JournalRecord, TaskRecord } from "../../protocol/ledger/records.ts";
import { add, type Resources, subtract } from "../../protocol/resources.ts";
import type { Job, TaskSpec } from "../../protocol/spec/job.ts";
import type { Policy, Settings } from "../../protocol/spec/settings.ts";
import {
  type Assignment,
  type Ending,
  type MoveCost,
  outcomeOf,
  type StayId,
  stayKey,
  type TaskId,
} from "../../protocol/stay.ts";
import type { Envelope, MessageOf } from "../../protocol/wire/envelope.ts";
import type { BusObserver } from "../../simulator/bus.ts";
import type { LedgerObserver } from "../../simulator/ledger.ts";
import type { Timeline } from "../../simulator/timeline.ts";
import { amend, count, minResources, minWeightOf } from "./claims.ts";
import { Emitter } from "./emitter.ts";
import {
  type Claim,
  type JobFacts,
  type MachineFacts,
  type Reservation,
  type StayFacts,
  type TaskFacts,
  throttled,
} from "./types.ts";

interface Events {
  submitted: [job: JobFacts];
  sent: [envelope: Envelope];
  arrived: [envelope: Envelope, receiver: string, lost: boolean, sentAtMs: number, thinkingMs: number];
  /** A node accepts a launch or a reservation. Its sums do not include the claim yet. */
  admitting: [claim: Reservation];
  started: [stay: StayFacts];
  halted: [stay: StayFacts];
  ended: [stay: StayFacts, ending: Ending];
  /** Its use, request or throttle has changed. */
  changed: [stay: StayFacts, before: StayFacts];
  /** `target` names the machine whose ticket the source holds. */
  transferring: [stay: StayFacts, target: string];
  transferred: [cost: MoveCost];
  /** The source of a move has given up its transfer. */
  aborted: [sentBytes: number];
  /** It was added, lost or regained its power, or has another description. */
  hostChanged: [host: MachineFacts];
  /** These two are emitted before the record is applied. */
  recordingTask: [task: TaskFacts, record: TaskRecord];
  recordingJob: [job: JobFacts, record: JobRecord];
  erased: [entry: LedgerEntry, eraser: string];
  /** An agent reported a job or task that nobody submitted. */
  invented: [task: TaskId, agent: string];
}

/** Bounds the cost of each start of a task that restarts for ever. */
const REMEMBERED_STAYS = 32;
const NO_STAYS: readonly StayFacts[] = [];

/** The ground truth of a run. It emits each change to the checks and the measures. */
export class Facts extends Emitter<Events> implements BusObserver, LedgerObserver {
  readonly jobs = new Map<string, JobFacts>();
  /** Jobs that have not ended in the ledger. */
  readonly openJobs = new Set<JobFacts>();
  readonly hosts = new Map<string, MachineFacts>();
  /** The agents that have fewer capabilities than this release, until they are upgraded. */
  readonly outdated = new Map<string, Software>();
  readonly stays: StayFacts[] = [];
  /** Stays that have not ended, and reservations. */
  claimCount = 0;
  readonly policy: Policy;
  private readonly queues: Settings["queues"];

  constructor(
    private readonly timeline: Timeline,
    { policy, queues }: Settings,
  ) {
    super();
    this.policy = policy;
    this.queues = queues;
  }

  get nowMs(): number {
    return this.timeline.nowMs;
  }

  capabilityMissingAt(agent: string, { requires }: TaskSpec): string | undefined {
    const software = requires && this.outdated.get(agent);
    return software && firstMissing(requires, software.capabilities);
  }

  /** For a node, whether it may stand in. For a local master, whether it nominates stand-ins. */
  supportsStandIn(agent: string): boolean {
    return this.policy.standIn && hasCapability(this.outdated.get(agent) ?? THIS_SOFTWARE, "stand-in");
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
    this.emit("submitted", job);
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

  stayOf(host: MachineFacts, id: StayId): StayFacts | undefined {
    const stays = this.taskOf(id)?.stays ?? NO_STAYS;
    for (let place = stays.length - 1; place >= 0; place--) {
      const stay = stays[place] as StayFacts;
      if (stay.host === host && stay.id.attempt === id.attempt && stay.id.move === id.move) return stay;
    }
    return undefined;
  }

  sent(envelope: Envelope): void {
    this.emit("sent", envelope);
  }

  arrived(envelope: Envelope, receiver: string, lost: boolean, sentAtMs: number, thinkingMs = 0): void {
    const { message } = envelope;
    // A node's process also gets what is meant for the masters that it runs.
    const isDelivered = !lost && envelope.to === receiver;
    if (message.type === "TaskMigrationProcessRequest" && isDelivered) {
      const host = this.hosts.get(receiver);
      if (host && (message.forced || message.use || host.commits?.size)) {
        host.commits = (host.commits ?? new Map()).set(stayKey(message.assignment.stay), message);
      }
    } else if (message.type === "ResizeRequest" && isDelivered) {
      const host = this.hosts.get(receiver);
      if (host) this.resized(host, message);
    }
    this.emit("arrived", envelope, receiver, lost, sentAtMs, thinkingMs);
  }

  written({ record, revision }: LedgerEntry, writer: string): void {
    if (record.kind === "journal") {
      this.journalled(record, revision, writer);
      return;
    }
    const job = this.jobs.get(record.kind === "job" ? record.job.id : record.kind === "cancel" ? record.job : "");
    if (job && record.kind === "job") job.storedAtMs ??= this.nowMs;
    else if (job) job.cancelRequested = true;
  }

  erased(entries: readonly LedgerEntry[], eraser: string): void {
    for (const entry of entries) this.emit("erased", entry, eraser);
  }

  reserved(host: MachineFacts, assignment: Assignment): void {
    const { stay: id } = assignment;
    const key = stayKey(id);
    if (host.reservations?.has(key) || this.stayOf(host, id)) return;
    const reservation = this.admit(host, assignment);
    host.reservations = (host.reservations ?? new Map()).set(key, reservation);
    this.count(reservation, add);
  }

  released(host: MachineFacts, id: StayId): Reservation | undefined {
    if (!host.reservations?.size) return undefined;
    const reservation = host.reservations.get(stayKey(id));
    if (reservation && host.reservations.delete(stayKey(id))) this.count(reservation, subtract);
    return reservation;
  }

  /** A restarted agent has no reservations and no measurements. */
  agentReplaced(host: MachineFacts): void {
    for (const { id } of host.reservations?.values() ?? []) this.released(host, id);
    for (const stay of host.stays) {
      stay.isMoving = false;
      amend(stay, { weight: minResources(stay.weight, minWeightOf(this.policy, stay)) });
    }
  }

  started(host: MachineFacts, { assignment, use, isStill }: SyntheticStay, isResumed: boolean): void {
    const { stay: id, devices } = assignment;
    const { resources } = assignment.spec;
    const task = this.taskOf(id);
    if (!task) {
      this.emit("invented", id, host.name);
      return;
    }
    const reservation = this.released(host, id);
    const earlier = isResumed ? task.stays.findLast((stay) => stay.host === host) : reservation;
    // Share the job's spec, so that a finished stay keeps no message in memory.
    const { task: own, autoSize, elastic } = task.job.spec;
    const spec = autoSize || elastic ? { ...own, resources } : own;
    const weight = minWeightOf(this.policy, { spec, minRequest: spec.resources });
    const stay: StayFacts = {
      id,
      host,
      spec,
      devices,
      minRequest: spec.resources,
      weight: earlier ? minResources(earlier.weight, weight) : weight,
      throttledToMillis: undefined,
      task,
      origin: isResumed ? "resume" : reservation ? "arrival" : "launch",
      forced: !isResumed && (reservation ?? this.admit(host, assignment)).forced,
      isStill,
      request: spec.resources,
      held: spec.resources,
      startedAtMs: this.nowMs,
      haltedAtMs: undefined,
      isMoving: false,
      ending: undefined,
      use,
    };
    const forgotten = task.stays.length < REMEMBERED_STAYS ? -1 : task.stays.findIndex(({ ending }) => ending);
    const kept = forgotten < 0 ? task.stays : task.stays.toSpliced(forgotten, 1);
    task.stays = kept.length === 0 ? [stay] : [...kept, stay];
    if (stay.origin === "launch") task.launches++;
    if (stay.origin === "arrival") task.arrivals++;
    this.stays.push(stay);
    host.stays.set(stay);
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
    stay.host.stays.delete(stay.id);
    this.count(stay, subtract);
    this.emit("ended", stay, ending);
  }

  changed(stay: StayFacts, { use, throttledToMillis, isStill }: SyntheticStay): void {
    const before = { ...stay };
    if (throttledToMillis !== stay.throttledToMillis) amend(stay, { throttledToMillis });
    if (stay.haltedAtMs !== undefined) return;
    stay.use = throttled(use, throttledToMillis);
    stay.held = throttled(stay.request, throttledToMillis);
    stay.isStill = isStill;
    this.emit("changed", stay, before);
  }

  /** The node has been given this measurement. */
  measured(stay: StayFacts, use: Resources): void {
    const weight = minWeightOf(this.policy, stay, use);
    if (!stay.ending && weight !== stay.weight) amend(stay, { weight });
  }

  /** Whether its user cancelled it, or its queue may: for a quota, a failed parent, backups or a rolling update. */
  mayBeCancelled({ cancelRequested, parents, spec }: JobFacts): boolean {
    if (cancelRequested || spec.restartRisk !== undefined || parents.some(({ end }) => end !== "succeeded"))
      return true;
    const { type, queue } = spec.task;
    if (this.queues.some(({ name, quota }) => name === queue && quota)) return true;
    return type === "service" && [...this.jobs.values()].some((job) => job.spec.replaces !== undefined);
  }

  private resized(host: MachineFacts, { job, resources }: MessageOf<"ResizeRequest">): void {
    for (const stay of host.stays) {
      if (stay.id.job !== job || stay.throttledToMillis !== undefined) continue;
      const minRequest = minResources(stay.minRequest, resources);
      const weight = minResources(stay.weight, minWeightOf(this.policy, { spec: stay.spec, minRequest }));
      amend(stay, { minRequest, weight });
      if (stay.haltedAtMs !== undefined) continue;
      const before = { ...stay };
      stay.request = resources;
      stay.held = resources;
      this.emit("changed", stay, before);
    }
  }

  private admit(host: MachineFacts, { stay: id, spec, devices }: Assignment): Reservation {
    const commit = host.commits?.size ? host.commits.get(stayKey(id)) : undefined;
    if (commit) host.commits?.delete(stayKey(id));
    const forced = commit?.forced === true;
    const claim = {
      id,
      host,
      spec,
      devices,
      forced,
      minRequest: spec.resources,
      weight: spec.resources,
      throttledToMillis: undefined,
    };
    claim.weight = minWeightOf(this.policy, claim, commit?.use);
    this.emit("admitting", claim);
    return claim;
  }

  private count(claim: Claim, combine: typeof add): void {
    this.claimCount += combine === add ? 1 : -1;
    claim.host.version++;
    count(claim, combine);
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
      if (record.erased) continue;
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
