import { isFinal } from "../../protocol/ledger/records.ts";
import { add, fitsBeside, NO_RESOURCES, type Resources } from "../../protocol/resources.ts";
import { firstUnmet } from "../../protocol/spec/constraints.ts";
import type { TaskSpec } from "../../protocol/spec/job.ts";
import { outcomeOf, stayKey } from "../../protocol/stay.ts";
import { formatDuration } from "../../protocol/units.ts";
import type { World } from "../../simulator/world.ts";
import type { Facts } from "../facts/facts.ts";
import type { FaultLog } from "../facts/fault-log.ts";
import { describeTask, type JobFacts, type MachineFacts, nameOf, type StayFacts, stateOf } from "../facts/types.ts";
import type { AgentSpec } from "../scenario/topology.ts";
import { describeStay } from "./epochs.ts";
import type { ReportViolation, Subject } from "./violations.ts";

/** Longer than a node can be blocklisted, plus many timeouts. */
export function progressTimeoutMs(heartbeatMs: number): number {
  return 15 * 60_000 + 20 * heartbeatMs;
}

/** How often the check runs within one timeout. */
export const CHECKS_PER_TIMEOUT = 4;
const MAX_TOLERATED_LOSS = 0.05;

/** A condition that is a violation if it outlasts the timeout. */
interface Stall {
  /** Changes whenever there is progress, which restarts the timeout. */
  readonly key: string;
  readonly promise: number;
  readonly subject: Subject;
  readonly detail: string;
}

function suits(host: MachineFacts, spec: TaskSpec, taken: Resources = NO_RESOURCES): boolean {
  if (!fitsBeside(spec.resources, taken, host.description.capacity)) return false;
  return spec.constraints.length === 0 || !firstUnmet(spec.constraints, host.labelsOf(host.description));
}

export function meets(host: MachineFacts, spec: TaskSpec, taken?: Resources): boolean {
  return host.isPowered && !host.isDrained && !host.hasFullDisk && suits(host, spec, taken);
}

/** Jobs that have never started, and that no node would take even if it were empty. */
export function unschedulableJobsOf({ openJobs, hosts }: Facts): JobFacts[] {
  const all = [...hosts.values()];
  return [...openJobs].filter(
    ({ tasks, spec }) => !tasks.some((task) => task?.stays.length) && !all.some((host) => suits(host, spec.task)),
  );
}

/** The index of a task that should be running and is not. A service that has just run may be backing off. */
export function firstWaiting({ tasks, spec }: JobFacts): number {
  return tasks.findIndex((task) => {
    if (!task) return true;
    if (isFinal(stateOf(task)) || task.stays.some(({ ending }) => !ending)) return false;
    const ending = task.stays.at(-1)?.ending;
    return !(spec.task.type === "service" && ending && ["succeeded", "failed"].includes(outcomeOf(ending)));
  });
}

/** The ledger has superseded or cancelled this stay, so its node should stop it. */
export function isStale({ task, id }: StayFacts): boolean {
  if (task.job.cancelRequested || task.job.isCancelled || isFinal(stateOf(task))) return true;
  return id.attempt < (task.record?.attempts ?? 0) && task.job.spec.copyStragglersAfterMs === undefined;
}

/** Promise 5, and the liveness parts of the others. It checks only a cluster whose faults have healed. */
export class ProgressCheck {
  private since = new Map<string, number>();

  constructor(
    private readonly world: World,
    private readonly facts: Facts,
    private readonly faultLog: FaultLog,
    private readonly running: () => Iterable<AgentSpec>,
    private readonly report: ReportViolation,
    private readonly heartbeatMs: number,
  ) {
    const timeoutMs = progressTimeoutMs(heartbeatMs);
    const check = (): void => {
      this.check(timeoutMs);
      world.timeline.after(timeoutMs / CHECKS_PER_TIMEOUT, check);
    };
    world.timeline.after(timeoutMs / CHECKS_PER_TIMEOUT, check);
  }

  /** The nodes that are up, in cells that have a master and a broker. Undefined while a fault stops everything. */
  servedHosts(): MachineFacts[] | undefined {
    const { network, ledger } = this.world;
    const { loss, reorder, undecodable, delayMs, jitterMs } = network.conditions;
    if (!network.isWhole || ledger.isFull || Math.max(loss, reorder, undecodable) > MAX_TOLERATED_LOSS)
      return undefined;
    if (delayMs + jitterMs > this.heartbeatMs / 4) return undefined;
    const members = [...this.running()];
    const standInCells = this.cellsWithStandIns(members);
    if (standInCells.size === 0 && !members.some(({ role }) => role === "global-master")) return undefined;
    const cellsWith = (role: "broker" | "local-master"): Set<string> =>
      new Set([...standInCells, ...members.flatMap((member) => (member.role === role ? [member.cell] : []))]);
    const [brokered, mastered] = [cellsWith("broker"), cellsWith("local-master")];
    // A task in a cell without a master cannot be given up, nor a task in a cell without a broker be placed.
    if ([...this.facts.hosts.values()].some(({ cell }) => !brokered.has(cell) || !mastered.has(cell))) return undefined;
    return members.flatMap(({ name }) => this.facts.hosts.get(name) ?? []);
  }

  /** Cells in which a node takes up any vacant role. An older local master would nominate none. */
  private cellsWithStandIns(members: readonly AgentSpec[]): Set<string> {
    const cells = new Set<string>();
    for (const each of members) if (each.role === "node" && this.facts.supportsStandIn(each.name)) cells.add(each.cell);
    for (const each of members) {
      if (each.role === "local-master" && !this.facts.supportsStandIn(each.name)) cells.delete(each.cell);
    }
    return cells;
  }

  private check(timeoutMs: number): void {
    const { nowMs, openJobs, claimCount } = this.facts;
    const hosts = openJobs.size + claimCount > 0 ? this.servedHosts() : undefined;
    const since = new Map<string, number>();
    for (const { key, promise, subject, detail } of hosts ? this.stalls(hosts) : []) {
      const sinceMs = Math.max(this.since.get(key) ?? nowMs, this.faultLog.disturbedAtMs, this.faultLog.laggedAtMs);
      since.set(key, sinceMs);
      if (nowMs - sinceMs >= timeoutMs) this.report(promise, subject, `for ${formatDuration(timeoutMs)}, ${detail}`);
    }
    this.since = since;
  }

  private *stalls(hosts: readonly MachineFacts[]): Iterable<Stall> {
    const open = [...this.facts.openJobs];
    // Backup reservations keep room empty, and a rolling update delays a service's tasks.
    const hasBackups = open.some(({ spec }) => spec.restartRisk !== undefined);
    const hasUpdate = open.some(({ spec }) => spec.replaces !== undefined);
    for (const host of hosts) {
      yield* this.leftovers(host);
      if (!hasBackups) yield* this.throttles(host);
    }
    let spare: Map<MachineFacts, Resources> | undefined;
    for (const job of open) {
      const subject = { job: job.id };
      if (job.storedAtMs === undefined) continue;
      const isOver = job.tasks.findIndex((task) => !task || !isFinal(stateOf(task))) < 0;
      const isAwaited = job.spec.task.onDisconnect === "wait" && hosts.length < this.facts.hosts.size;
      if (isAwaited) continue;
      if (
        isOver ||
        job.cancelRequested ||
        job.isCancelled ||
        job.parents.some(({ end }) => end && end !== "succeeded")
      ) {
        yield { key: job.id, promise: 1, subject, detail: `job ${nameOf(job)} has had nothing to run, and no end` };
        continue;
      }
      if (hasBackups || job.spec.autoSize || (hasUpdate && job.spec.task.type === "service")) continue;
      const index = job.parents.every(({ end }) => end) ? firstWaiting(job) : -1;
      if (index < 0) continue;
      spare ??= this.spareHosts(hosts);
      for (const [host, taken] of spare) {
        if (!this.isCapable(host, job.spec.task)) continue;
        if (!meets(host, job.spec.task, taken) || !this.isOutsideReserve(host, job, hosts)) continue;
        const key = [job.id, index, job.tasks[index]?.launches, host.name, host.version].join();
        const detail = `${describeTask({ job, index })} has had no run and no result, though it fits on ${host.name}`;
        yield { key, promise: 5, subject: { ...subject, index }, detail };
        break;
      }
    }
  }

  /** Whether the node and every local master of its cell have the capabilities that the task requires. */
  private isCapable({ name, cell }: MachineFacts, spec: TaskSpec): boolean {
    if (!spec.requires) return true;
    const members = [...this.running()].filter((member) => "cell" in member && member.cell === cell);
    const dedicated = members.filter(({ role }) => role === "local-master");
    const masters =
      dedicated.length > 0
        ? dedicated
        : members.filter((member) => member.role === "node" && this.facts.supportsStandIn(member.name));
    return [name, ...masters.map((master) => master.name)].every((each) => !this.facts.capabilityMissingAt(each, spec));
  }

  private *leftovers(host: MachineFacts): Iterable<Stall> {
    for (const [key, { id }] of host.reservations ?? []) {
      const task = this.facts.taskOf(id);
      if (!task || task.stays.some((stay) => stay.isMoving)) continue;
      const detail = `${host.name} has kept a reservation for ${describeTask(task)}, which is not on its way`;
      yield { key: `${key} ${host.name}`, promise: 4, subject: id, detail };
    }
    for (const stay of host.stays) {
      const isHalted = stay.haltedAtMs !== undefined && !stay.isMoving;
      if (!isHalted && !isStale(stay)) continue;
      const problem = isHalted ? "has been halted for a move that is over" : "has run on, though it is not wanted";
      const detail = `${describeStay(stay)} of ${describeTask(stay.task)} ${problem}`;
      yield { key: stayKey(stay.id), promise: isHalted ? 4 : 2, subject: stay.id, detail };
    }
  }

  private *throttles(host: MachineFacts): Iterable<Stall> {
    const stays = [...host.stays];
    const stay = stays.find(({ isStill, throttledToMillis }) => isStill || throttledToMillis !== undefined);
    if (!stay || !stays.every((other) => other.isStill || other === stay || other.spec.type === "service")) return;
    if (this.facts.policy.admission === "flex" && stays.length > 1) return;
    const maxMillis = stays.reduce(
      (sum, { request, weight }) => sum + Math.max(request.cpuMillis, weight.cpuMillis),
      0,
    );
    if (maxMillis > host.description.capacity.cpuMillis) return;
    const detail = `${describeStay(stay)} of ${describeTask(stay.task)} has been held back, though its node has room`;
    yield { key: `${stayKey(stay.id)} ${host.version}`, promise: 5, subject: stay.id, detail };
  }

  /** Nodes that run only services, so that no room is held there for a waiting job, with an upper bound of their load. */
  private spareHosts(hosts: readonly MachineFacts[]): Map<MachineFacts, Resources> {
    const spare = new Map<MachineFacts, Resources>();
    for (const host of hosts) {
      const stays = [...host.stays];
      if (host.failsLaunches || host.reservations?.size || stays.some(({ spec }) => spec.type !== "service")) continue;
      // Flex's penalty has no upper bound.
      if (stays.length > 0 && this.facts.policy.admission === "flex") continue;
      const requested = stays.reduce((sum, { request }) => add(sum, request), NO_RESOURCES);
      const cpuMillis = Math.max(requested.cpuMillis, host.counted.cpuMillis);
      const memoryBytes = Math.max(requested.memoryBytes, host.counted.memoryBytes);
      // Free GPU may be fragmented, so count all devices as taken.
      const countableMillis = requested.countableMillis && host.description.capacity.countableMillis;
      spare.set(host, { cpuMillis, memoryBytes, countableMillis });
    }
    return spare;
  }

  private isOutsideReserve({ cell }: MachineFacts, job: JobFacts, hosts: readonly MachineFacts[]): boolean {
    const { shortReserve } = this.facts.policy;
    if (shortReserve === 0) return true;
    let freeMillis = 0;
    for (const host of hosts.filter((other) => other.cell === cell)) {
      if (!host.isDrained) freeMillis += host.description.capacity.cpuMillis;
      freeMillis -= shortReserve * host.description.capacity.cpuMillis;
      for (const { spec } of host.stays) freeMillis -= spec.resources.cpuMillis;
    }
    return freeMillis >= job.spec.task.resources.cpuMillis;
  }
}
