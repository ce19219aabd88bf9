import type { State, TaskRecord } from "../../protocol/ledger/records.ts";
import { NO_RESOURCES, type Resources, withSize } from "../../protocol/resources.ts";
import type { Labels } from "../../protocol/spec/constraints.ts";
import type { JobSpec, TaskSpec } from "../../protocol/spec/job.ts";
import type { Ending, StayId } from "../../protocol/stay.ts";
import { StayMap } from "../../protocol/stay-map.ts";
import type { MessageOf } from "../../protocol/wire/envelope.ts";
import type { NodeSpec } from "../scenario/topology.ts";

// What is true in a simulation, as seen at the drivers, the bus and the ledger. Nothing here comes from inside an agent.

export interface JobFacts {
  readonly id: string;
  readonly spec: JobSpec;
  readonly taskNumbers: readonly number[] | undefined;
  readonly parents: readonly JobFacts[];
  readonly submittedAtMs: number;
  storedAtMs: number | undefined;
  /** The ledger holds a user's request to cancel it. */
  cancelRequested: boolean;
  /** Its queue has cancelled it, and with it every task that is not running. */
  isCancelled: boolean;
  end: State | undefined;
  /** Sparse: a task appears when it is first heard of. */
  readonly tasks: (TaskFacts | undefined)[];
}

export interface TaskFacts {
  readonly job: JobFacts;
  readonly index: number;
  /** The latest in the ledger, and the revision of the batch that holds it. */
  record: TaskRecord | undefined;
  revision: number;
  /** In the order in which they truly started: those that have not ended, and the latest of the others. */
  stays: readonly StayFacts[];
  /** Stays by origin and by outcome, over its whole life. */
  launches: number;
  arrivals: number;
  failures: number;
}

/** Room on a node that a stay or a reservation takes. */
export interface Claim {
  readonly id: StayId;
  readonly host: MachineFacts;
  readonly spec: TaskSpec;
  readonly devices: readonly number[] | undefined;
  /** A lower bound of its request at the node, which forgets a resize when the agent restarts. */
  minRequest: Resources;
  /** A lower bound of its weight under the node's admission rule, before any throttle. */
  weight: Resources;
  throttledToMillis: number | undefined;
}

export interface StayFacts extends Claim {
  readonly task: TaskFacts;
  /** `arrival` ends a move. `resume` goes on at the source after a move has failed. */
  readonly origin: "launch" | "arrival" | "resume";
  readonly forced: boolean;
  readonly startedAtMs: number;
  haltedAtMs: number | undefined;
  /** Its state is being sent. */
  isMoving: boolean;
  ending: Ending | undefined;
  /** Suspended, or waiting for a phase. */
  isStill: boolean;
  /** After any resize. */
  request: Resources;
  /** Its request and its use, with their CPU cut to its throttle. */
  held: Resources;
  use: Resources;
}

export interface Reservation extends Claim {
  readonly forced: boolean;
}

export interface Description {
  readonly capacity: Resources;
  readonly labels: Labels;
}

const idOf = ({ id }: StayFacts): StayId => id;

/** A node's machine. */
export class MachineFacts {
  readonly name: string;
  readonly cell: string;
  description: Description;
  /** The description that its agent last read. */
  described: Description;
  isPowered = true;
  isDrained = false;
  failsLaunches = false;
  hasFullDisk = false;
  /** As its agent last read it. */
  knowsOfFullDisk = false;
  /** Rises whenever a stay starts or ends here, or the machine changes. */
  version = 0;
  /** Not yet ended. Some may be halted for a move. */
  readonly stays = new StayMap(idOf);
  reservations: Map<string, Reservation> | undefined;
  /** Forced commits and reservations that have arrived, and that its agent has not yet acted on. */
  commits: Map<string, MessageOf<"TaskMigrationProcessRequest">> | undefined;
  /** Sums over its stays and reservations. */
  counted: Resources = NO_RESOURCES;
  production: Resources = NO_RESOURCES;

  /** Hosts are numbered from 0, so that a measure can keep its figures in an array. */
  constructor(
    readonly number: number,
    { name, cell, capacity, labels }: NodeSpec,
  ) {
    this.name = name;
    this.cell = cell;
    this.description = { capacity, labels };
    this.described = this.description;
  }

  /** With the labels that a node adds. */
  labelsOf({ labels }: Description): Labels {
    return { ...labels, node: this.name, cell: this.cell };
  }
}

export function throttled(resources: Resources, maxMillis: number | undefined): Resources {
  return maxMillis === undefined || resources.cpuMillis <= maxMillis
    ? resources
    : withSize(resources, maxMillis, resources.memoryBytes);
}

/** It never ends by itself, so a run does not wait for it. */
export function isLasting({ type, work, timeoutMs }: TaskSpec): boolean {
  return type === "service" || (work.kind === "synthetic" && work.durationMs === undefined && timeoutMs === undefined);
}

export function stateOf({ record, job }: TaskFacts): State {
  const state = record?.state ?? "pending";
  return state === "pending" && job.isCancelled ? "cancelled" : state;
}

export function nameOf({ spec, id }: JobFacts): string {
  return spec.name ?? id;
}

export function describeTask({ job, index }: Pick<TaskFacts, "job" | "index">): string {
  return `task ${index} of job ${job.spec.name === undefined ? job.id : `${job.spec.name} (${job.id})`}`;
}
