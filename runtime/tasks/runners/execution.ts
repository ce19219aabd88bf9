import { unlinkSync } from "node:fs";
import type { Execution, StayHandle, StayProgress, Transfer, TransferResult } from "../../../agents/driver/runner.ts";
import { NOT_RUNNING } from "../../../agents/driver/stay.ts";
import type { CompletedTransfer, Ticket, TransferProgress } from "../../../agents/driver.ts";
import { forgoneMsAt, type Throttling } from "../../../agents/run-time.ts";
import { endingOf, exitOf } from "../../../agents/stay-lifecycle.ts";
import type { VisibleState } from "../../../policy/learned-cost.ts";
import { messageOf } from "../../../protocol/errors.ts";
import type { Resources } from "../../../protocol/resources.ts";
import { type Assignment, type Ending, type MoveCost, stayKey } from "../../../protocol/stay.ts";
import { soon } from "../../turns.ts";
import { attempt } from "../host/files.ts";
import { withSignalName } from "../host/signals.ts";
import { type Cause, type LaunchSpec, monotonicMs, neverStarted, type Use } from "../keeper/protocol.ts";
import { ageMsOf, amendRecord, HALT_CAUSE, type KeeperRecord } from "../keeper/record.ts";
import { restartTransport, type SavedState, send, type Transport } from "../transfer/transport.ts";
import { HealthChecker } from "./health.ts";
import type { WatchedTask } from "./host-task.ts";
import type { KeeperHost } from "./keeper-host.ts";
import { checkPlatform, StartError } from "./start-checks.ts";
import type { WorkKind } from "./work-kind.ts";

export function transportOf(kind: WorkKind, { spec: { migration } }: Assignment): Transport {
  const transport = migration === "restart" ? restartTransport : kind.transports[migration];
  if (!transport) throw new Error(`its job says migration: ${migration}`);
  return transport;
}

/** One stay of real work, whose processes the keeper runs. */
export class KeeperExecution implements Execution, WatchedTask {
  readonly key: string;
  folders: readonly string[] = [];
  isHandedOver = false;
  reportedUse: Use | undefined;
  gone = Promise.resolve();
  markGone = (): void => {};
  /** Set once it runs, if its way of moving has anything to see. */
  visibleState: (() => VisibleState) | undefined;
  /** Aborts `prepare`, while that runs. */
  private preparation: AbortController | undefined;
  /** What `prepare` leaves for `start` to do. */
  private launch: (() => void) | undefined;
  /** Its times so far, if it is to go on from its own checkpoint. */
  private resumes: LaunchSpec["resumes"];
  /** What its record says: how its processes ended, and whether it may go on from its checkpoint. */
  private recordedCause: Cause | undefined;
  private isResumable = false;
  /** Unset while it prepares, which is not run time. */
  private startedAtMs: number | undefined;
  private throttling: Throttling = {};
  /** The last phase that was begun, and the last that it reached. */
  private phase: number | undefined;
  private lastReachedPhase: number | undefined;
  private health: HealthChecker | undefined;

  constructor(
    private readonly host: KeeperHost,
    private readonly kind: WorkKind,
    readonly stay: StayHandle,
    /** What it is to start from, until `prepare` has put that in place. */
    private savedState?: SavedState,
  ) {
    this.key = stayKey(stay.assignment.stay);
    host.tasks.set(this.key, this);
    this.expectExit();
  }

  get progress(): StayProgress {
    const { assignment, state } = this.stay;
    const { startedAtMs, resumes } = this;
    const soFarMs = startedAtMs === undefined ? (resumes?.ranMs ?? 0) : Math.round(monotonicMs() - startedAtMs);
    const ranMs = exitOf(state)?.ranMs ?? soFarMs;
    const forgoneMs = endingOf(state) ? undefined : forgoneMsAt(assignment, this.throttling, ranMs);
    return { ranMs, forgoneMs, throttledToMillis: this.throttling.throttledToMillis ?? undefined, phase: this.phase };
  }

  get awaitedPhase(): number | undefined {
    return !exitOf(this.stay.state) && this.lastReachedPhase !== this.phase ? this.lastReachedPhase : undefined;
  }

  setResumable(isResumable: boolean): void {
    if (isResumable === this.isResumable) return;
    this.isResumable = false;
    amendRecord(this.recordPath, { isResumable });
    this.isResumable = isResumable;
  }

  /** In place of `prepare` and `start`, for a stay that an earlier agent started. */
  adopt(record: KeeperRecord): void {
    const { ending, throttledToMillis, throttledAtMs, forgoneMs } = record;
    this.startedAtMs = monotonicMs() - ageMsOf(record);
    this.isResumable = this.stay.state.name === "halted";
    if (!ending || this.isResumable) {
      this.folders = record.terms.folders;
      this.throttling = { throttledToMillis, throttledAtMs, forgoneMs };
      this.phase = record.phase;
      this.lastReachedPhase = record.awaitedPhase;
    }
    if (ending) this.exited(ending);
    else this.watch();
  }

  /** Once every stay has been adopted. */
  async recover(): Promise<void> {
    if (!exitOf(this.stay.state) && this.throttling.throttledToMillis !== 0) await this.kind.recover?.(this);
  }

  prepare(): void {
    const refusal = this.resumes ? undefined : this.admit();
    if (refusal || this.launch) this.stay.prepared(refusal);
    else this.host.chore(`start ${this.key}`, this.prepareLaunch());
  }

  start(): void {
    const { launch, key } = this;
    const cpuMillis = this.throttling.throttledToMillis ?? undefined;
    this.launch = undefined;
    this.startedAtMs = monotonicMs() - (this.resumes?.ranMs ?? 0);
    this.watch();
    launch?.();
    if (cpuMillis !== undefined) this.host.keeper.send({ type: "throttle", key, cpuMillis });
  }

  stop(cause: Cause, graceMs: number): void {
    attempt(() => this.setResumable(false));
    if (this.preparation) this.preparation.abort();
    else if (!this.isHandedOver) this.askToEnd(cause, graceMs);
  }

  collect(exit: Ending): void {
    const { host, stay } = this;
    const ending = withSignalName(exit);
    this.markGone();
    this.savedState?.abandon();
    attempt(() => this.setResumable(false));
    // It was halted first, and stopped only then.
    if (this.recordedCause && this.recordedCause !== ending.cause)
      attempt(() => amendRecord(this.recordPath, { ending }));
    if (ending.cause === "exited" && ending.exitCode !== 0) host.context.faults.taskFailed();
    // Nothing needs these to be gone, so a large folder does not hold up the next task.
    for (const folder of this.folders) host.removeLater(folder);
    const finish = (): void => {
      host.output.ended(stay.assignment.stay);
      stay.collected(ending);
    };
    // The node must be sick before it gives the task back, or it could get it again at once.
    if (ending.neverStarted)
      host.chore(
        `give ${this.key} back`,
        host.diagnosis.then(() => soon(finish)),
      );
    else soon(finish);
  }

  forget(): void {
    this.host.tasks.delete(this.key);
    attempt(() => this.host.output.retain(this.key));
    attempt(() => unlinkSync(this.recordPath));
  }

  throttle(cpuMillis: number | undefined): void {
    const { ranMs, forgoneMs } = this.progress;
    this.throttling = { throttledToMillis: cpuMillis, throttledAtMs: ranMs, forgoneMs };
    this.host.keeper.send({ type: "throttle", key: this.key, cpuMillis });
  }

  checkHealth(done: (problem: string | undefined) => void): void {
    this.health ??= new HealthChecker(this.host, this.kind, this);
    if (this.throttling.throttledToMillis === 0) done(NOT_RUNNING);
    else void this.health.run().then(done);
  }

  transfer(ticket: Ticket, predicted: MoveCost, done: (result: TransferResult) => void): Transfer {
    const controller = new AbortController();
    const { signal } = controller;
    const transfer = {
      progress: { phase: "preparing", sentBytes: 0 } as TransferProgress,
      abort: (reason: string): void => controller.abort(new Error(reason)),
    };
    const sending = async (): Promise<CompletedTransfer> =>
      send(transportOf(this.kind, this.stay.assignment), this.host.context.bulk, ticket, {
        task: this,
        predicted,
        signal,
        progressed: (progress) => {
          transfer.progress = progress;
        },
      });
    const finished = sending().then(done, (error) => done({ error: messageOf(signal.reason ?? error) }));
    this.host.chore(`move ${this.key}`, finished);
    return transfer;
  }

  async halt(): Promise<void> {
    const { stay } = this;
    stay.halted();
    if (stay.state.name !== "halted") throw new Error("it is no longer running");
    this.askToEnd(HALT_CAUSE, stay.assignment.spec.graceMs);
    await this.gone;
    if (this.stay.state.name !== "halted") throw new Error("it ended");
  }

  resumeAs(next: StayHandle): Execution {
    return new KeeperExecution(this.host, this.kind, next, transportOf(this.kind, next.assignment).takeState(this));
  }

  /** As the same stay, since no master has been told that it left. */
  resumeInPlace(): boolean {
    const { host, stay, key } = this;
    if (!this.isResumable) return false;
    // The next agent resumes it from its record, or the driver asks again when nothing reads its checkpoint any more.
    if (host.state === "closed" || stay.isTransferring) return true;
    // Without a lease, the masters may have started a copy of a task that must not run twice at once.
    if (stay.assignment.spec.onDisconnect === "stop" && !host.keeper.hasLease) return false;
    if (!exitOf(stay.state)) return true;
    try {
      unlinkSync(this.recordPath);
    } catch {
      return false;
    }
    host.context.logger.info(`${key} goes on here from its checkpoint, as its move was cut off`);
    host.discard(key, host.context.layout.workFolder);
    const { ranMs, forgoneMs = 0 } = this.progress;
    this.resumes = { ranMs, forgoneMs };
    this.startedAtMs = undefined;
    this.throttling = { forgoneMs };
    this.recordedCause = undefined;
    this.isResumable = false;
    this.expectExit();
    stay.restart();
    return true;
  }

  beginPhase(phase: number): void {
    this.phase = phase;
    this.host.keeper.send({ type: "begin", key: this.key, phase });
  }

  reachedPhase(phase: number): boolean {
    if (phase <= (this.lastReachedPhase ?? -1)) return false;
    this.lastReachedPhase = phase;
    return true;
  }

  useOf(measured: Use): Resources {
    const { cpuMillis, memoryBytes } = this.kind.countedUse?.(this, measured) ?? measured;
    return { ...this.stay.assignment.spec.resources, cpuMillis, memoryBytes };
  }

  private get recordPath(): string {
    return this.host.context.layout.record(this.key);
  }

  /** Clears the stay's place and puts its saved state there, or says why it may not start. */
  private admit(): Omit<Ending, "ranMs"> | undefined {
    const { host, key, savedState } = this;
    if (host.state !== "open") return { cause: "shutdown" };
    // It may run at most once, even if a restored ledger has forgotten that it did.
    if (this.stay.assignment.spec.onDisconnect === "wait" && host.output.has(key))
      return { cause: "lost", detail: "it has run here before" };
    host.clearEarlierStay(key);
    try {
      this.launch = savedState?.restore(this);
      this.savedState = undefined;
      return undefined;
    } catch (error) {
      host.startFailed(`tasks cannot start: ${messageOf(error)}`);
      return neverStarted(messageOf(error));
    }
  }

  private async prepareLaunch(): Promise<void> {
    const { key, resumes, stay } = this;
    const { assignment } = stay;
    let failure: Omit<Ending, "ranMs"> | undefined;
    this.preparation = new AbortController();
    try {
      checkPlatform();
      const launch = await this.kind.prepare(key, assignment, assignment.spec.work, this.preparation.signal);
      this.folders = launch.terms.folders;
      this.launch = () => this.host.keeper.send({ type: "launch", key, launch: { ...launch, resumes }, assignment });
    } catch (error) {
      const exitCode = error instanceof StartError ? error.exitCode : undefined;
      failure = { cause: "start-failed", detail: messageOf(error), exitCode };
    }
    this.preparation = undefined;
    stay.prepared(failure);
  }

  private expectExit(): void {
    this.gone = new Promise((resolve) => {
      this.markGone = resolve;
    });
  }

  private watch(): void {
    this.host.keeper.watch(this.key, (exit) => this.exited(exit));
    this.visibleState = this.kind.transports[this.stay.assignment.spec.migration]?.watch?.(this);
  }

  private exited(exit: Ending): void {
    this.recordedCause = exit.cause;
    this.markGone();
    // The keeper gives a detail with every loss that the agent did not ask for.
    if (exit.cause === HALT_CAUSE && exit.detail === undefined) this.stay.saved(exit);
    else this.stay.exited(exit);
  }

  private askToEnd(cause: Cause, graceMs: number): void {
    const { keeper } = this.host;
    const request = { type: "stop", key: this.key, cause, graceMs } as const;
    const hasOwnWay = this.kind.askToEnd !== undefined && graceMs > 0;
    keeper.send({ ...request, signal: !hasOwnWay });
    if (hasOwnWay) this.kind.askToEnd?.(this).catch(() => keeper.send({ ...request, signal: true }));
  }
}
