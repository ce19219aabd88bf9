import { setImmediate as nextTurn } from "node:timers/promises";
import type { Driver, DriverListener, Prepared, Ticket, Transferred } from "../../agents/driver.ts";
import type { Log } from "../../agents/ports.ts";
import { messageOf } from "../../protocol/errors.ts";
import type { Migration } from "../../protocol/spec/job.ts";
import { type Assignment, type MoveCost, type StayId, type StopReason, stayKey } from "../../protocol/stay.ts";
import type { HostStay } from "./host-stay.ts";
import type { OutputStore } from "./output/store.ts";
import { findHealthProblem } from "./runners/health.ts";
import type { LaunchContext } from "./runners/launch.ts";
import { canStart } from "./runners/trial-start.ts";
import { type LiveMoveOptions, liveMover } from "./runners/vm/live-transport.ts";
import { type FaultListener, Stays } from "./stays.ts";
import { Arrivals, reachTarget } from "./transfer/arrivals.ts";
import type { Bulk } from "./transfer/bulk.ts";
import { checkpointMover } from "./transfer/checkpoint.ts";
import { restartMover, type Transport } from "./transfer/transport.ts";

const SWEEP_EVERY_MS = { least: 1_000, most: 10 * 60_000 };

export interface HostOptions extends LaunchContext, LiveMoveOptions {
  readonly logger: Log;
  readonly bulk: Bulk;
  readonly faults: FaultListener;
  readonly retentionMs: number;
}

/** Runs and moves commands and VMs on this machine. */
export class HostDriver implements Driver {
  readonly output: OutputStore;
  private readonly stays: Stays;
  private readonly arrivals: Arrivals;
  private readonly movers: Readonly<Partial<Record<Migration, Transport>>>;
  private sweepTimer: NodeJS.Timeout | undefined;
  /** Rises with each agent, so that nothing meant for one reaches the next. */
  private attachment = 0;
  private isShuttingDown = false;
  private isClosed = false;

  constructor(private readonly options: HostOptions) {
    this.stays = new Stays(options, options.logger, options.faults);
    this.output = this.stays.output;
    this.arrivals = new Arrivals(options.bulk, options.nodeName, () => options.faults.writeFailed());
    this.movers = {
      restart: restartMover(this.stays),
      checkpoint: checkpointMover(this.stays),
      live: liveMover(this.stays, options),
    };
    this.sweepLater();
  }

  /** Finds what earlier agents left. Throws, with the tasks untouched, if it cannot read all of that. */
  recover(): Promise<void> {
    return this.stays.recover();
  }

  canStart(): Promise<boolean> {
    return canStart(this.stays);
  }

  attach(listener: DriverListener): void {
    const { stays } = this;
    const lostGuests = this.detach();
    const announce = this.forThisAgent(() => {
      stays.listener = listener;
      for (const stay of stays.all.values()) stay.reportedUse = undefined;
      listener.recovered(Array.from(stays.all.values(), ({ found }) => found));
      for (const { assignment, pendingPhase } of [...stays.all.values()]) {
        if (pendingPhase !== undefined) listener.awaitsPhase(assignment.stay, pendingPhase);
      }
    });
    stays.chore("recover this node's tasks", Promise.all([stays.recover(), lostGuests]).then(announce));
  }

  start(assignment: Assignment): void {
    const stay = this.admit(assignment);
    const arrival = this.arrivals.take(stayKey(assignment.stay));
    if (stay) this.announceStart(stay);
    if (stay && arrival?.start(stay)) return;
    arrival?.abandon();
    if (stay) this.stays.launch(stay);
  }

  stop(id: StayId, reason: StopReason): void {
    const stay = this.find(id);
    if (stay) this.stays.stop(stay, reason);
  }

  forget(id: StayId): void {
    const stay = this.find(id);
    if (stay) this.stays.forget(stay);
  }

  extendLease(remainingMs: number): void {
    this.stays.keeper.extendLease(remainingMs);
  }

  throttle(id: StayId, cpuMillis: number | undefined): void {
    const stay = this.find(id);
    if (!stay || stay.exit) return;
    stay.throttle(cpuMillis);
    this.stays.keeper.send({ type: "throttle", key: stay.key, cpuMillis });
  }

  checkHealth(id: StayId, done: (problem: string | undefined) => void): void {
    const stay = this.find(id);
    const { diagnosis } = this.stays;
    const answer = this.forThisAgent(done);
    void findHealthProblem(this.stays, stay).then((problem) => {
      if (!stay) return answer(problem);
      // A check that the node could not start says nothing about the task.
      const isNodesFault = problem && stay.assignment.spec.health?.argv && diagnosis !== this.stays.diagnosis;
      if (!isNodesFault) stay.healthProblem = problem;
      answer(stay.healthProblem);
    });
  }

  beginPhase(id: StayId, phase: number): void {
    const stay = this.find(id);
    if (stay?.pendingPhase !== phase) return;
    stay.phase = phase;
    this.stays.keeper.send({ type: "begin", key: stay.key, phase });
  }

  prepareArrival(assignment: Assignment, done: (result: Prepared) => void): void {
    const answer = this.forThisAgent(done);
    try {
      const mover = this.moverOf(assignment);
      this.stays.check(assignment);
      answer({ ticket: this.arrivals.expect(stayKey(assignment.stay), (key) => mover.expect(assignment, key)) });
    } catch (error) {
      answer({ error: messageOf(error) });
    }
  }

  abandonArrival(id: StayId): void {
    this.arrivals.take(stayKey(id))?.abandon();
  }

  transfer(id: StayId, ticket: Ticket, predicted: MoveCost, done: (result: Transferred) => void): void {
    const answer = this.forThisAgent(done);
    const stay = this.find(id);
    if (stay?.transfer) answer({ error: "it is already moving", halted: false });
    else if (!stay || stay.ending || stay.halt || stay.verdict) {
      answer({ error: "it is not running", halted: stay?.isHalted ?? false });
    } else this.stays.chore(`move ${stay.key}`, this.send(stay, ticket, predicted).then(answer));
  }

  completeDeparture(id: StayId): void {
    const stay = this.find(id);
    if (stay?.isHalted) this.stays.stop(stay, "migrated");
  }

  resume(id: StayId, next: Assignment): void {
    const halted = this.find(id);
    if (!halted?.isHalted || halted.transfer) return;
    const stay = this.admit(next);
    if (stay) this.announceStart(stay);
    if (stay) this.moverOf(next).resume(halted, stay);
    // A paused guest's stay ends when the keeper hands its process on.
    if (stay && halted.halt === "paused") halted.verdict = "migrated";
    else this.stays.stop(halted, "migrated");
  }

  async stopAll(longestGraceMs: number): Promise<void> {
    this.isShuttingDown = true;
    await this.stays.recover();
    this.arrivals.abandonAll();
    const stays = [...this.stays.all.values()];
    for (const stay of stays) this.stays.stop(stay, "shutdown", longestGraceMs);
    await Promise.all(stays.map(({ gone }) => gone));
    await nextTurn();
  }

  async close(): Promise<void> {
    this.isClosed = true;
    clearTimeout(this.sweepTimer);
    this.sweepTimer = undefined;
    void this.detach();
    await this.stays.keeper.close();
    // No more news of these will come, so nothing may wait for it.
    for (const stay of this.stays.all.values()) stay.abandon();
    await this.stays.finishChores();
  }

  private announceStart(stay: HostStay): void {
    this.forThisAgent(() => stay.ending || stay.verdict || this.stays.listener?.started(stay.assignment.stay))(
      undefined,
    );
  }

  private find(id: StayId): HostStay | undefined {
    return this.stays.all.get(stayKey(id));
  }

  private moverOf({ spec }: Assignment): Transport {
    const mover = this.movers[spec.migration];
    if (!mover) throw new Error(`its job says migration: ${spec.migration}`);
    return mover;
  }

  /** Undefined if the stay is not to be launched. */
  private admit(assignment: Assignment): HostStay | undefined {
    if (this.find(assignment.stay)) return undefined;
    const stay = this.stays.add(assignment);
    if (this.isShuttingDown) this.stays.refuse(stay, { cause: "shutdown" });
    else if (assignment.spec.onDisconnect === "wait" && this.output.has(stay.key)) {
      // It may run at most once, even if a restored ledger has forgotten that it did.
      this.stays.refuse(stay, { cause: "lost", detail: "it has run here before" });
    } else this.stays.clearEarlierStay(stay.key);
    return stay.ending ? undefined : stay;
  }

  private async send(stay: HostStay, ticket: Ticket, predicted: MoveCost): Promise<Transferred> {
    const { attachment } = this;
    const startedAtMs = performance.now();
    stay.transfer = new AbortController();
    const { signal } = stay.transfer;
    try {
      const mover = this.moverOf(stay.assignment);
      const ask = await reachTarget(this.options.bulk, ticket, signal);
      const { bytes, downtimeMs } = await mover.send({ stay, predicted, signal, ask });
      signal.throwIfAborted();
      const durationMs = Math.round(performance.now() - startedAtMs);
      return { measured: { bytes, durationMs, downtimeMs: Math.round(downtimeMs) } };
    } catch (error) {
      return { error: messageOf(signal.reason ?? error), halted: stay.isHalted };
    } finally {
      stay.transfer = undefined;
      if (attachment !== this.attachment) this.callOffMove(stay);
    }
  }

  /** Calls off every move. Resolves when the guests that had already been sent away are gone. */
  private async detach(): Promise<void> {
    this.attachment++;
    this.stays.listener = undefined;
    this.arrivals.abandonAll();
    const stays = [...this.stays.all.values()];
    const sentGuests = stays.filter((stay) => stay.isHalted && stay.halt === "paused");
    for (const stay of stays) {
      stay.transfer?.abort(new Error("its agent stopped"));
      // One that is being sent goes on only when nothing reads its checkpoint any more.
      if (!(stay.transfer && stay.isResumable)) this.callOffMove(stay);
    }
    await Promise.all(sentGuests.map(({ gone }) => gone));
  }

  private callOffMove(stay: HostStay): void {
    // The next agent resumes it, from its record.
    if (!(this.isClosed && stay.isResumable)) this.stays.callOffMove(stay);
  }

  private forThisAgent<T>(callback: (value: T) => void): (value: T) => void {
    const { attachment } = this;
    return (value) => void setImmediate(() => attachment === this.attachment && callback(value));
  }

  private sweepLater(): void {
    const { retentionMs } = this.options;
    const delayMs = Math.min(Math.max(retentionMs, SWEEP_EVERY_MS.least), SWEEP_EVERY_MS.most);
    this.sweepTimer = setTimeout(() => {
      const sweep = this.output.sweep(retentionMs).finally(() => this.sweepTimer && this.sweepLater());
      this.stays.chore("remove old output", sweep);
    }, delayMs).unref();
  }
}
