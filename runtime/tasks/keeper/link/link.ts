import { existsSync } from "node:fs";
import type { Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import type { Log } from "../../../../agents/ports.ts";
import { ClusterError, messageOf } from "../../../../protocol/errors.ts";
import type { Ending } from "../../../../protocol/stay.ts";
import { connectIfServed, onLines, sendLine } from "../../host/sockets.ts";
import type { LaunchContext } from "../../runners/launch.ts";
import {
  KEEPER_VERSION,
  type KeeperEvent,
  monotonicMs,
  neverStarted,
  type TaskRequest,
  type Use,
} from "../protocol.ts";
import { type KeeperRecord, readRecord } from "../record.ts";
import { dismissKeeper, startKeeper } from "./process.ts";
import { readStoredRecords, type StoredRecords } from "./stored-records.ts";
import { watchKeeper } from "./watchdog.ts";

const RECONNECT_MS = 10;
const RETRY_MS = 1_000;
/** A node that has had no task for this long lets its keeper exit. */
const IDLE_MS = 60_000;

/** A task that has not ended. */
interface Watched {
  /** All that has been asked for it, to be said again to a new keeper. */
  readonly requests: TaskRequest[];
  readonly ended: (ending: Ending) => void;
  renamed?: () => void;
  /** Some keeper may have launched it. */
  wasSent?: boolean;
}

export interface KeeperListener {
  output(key: string): void;
  /** May be repeated, or be about a phase that has since begun. */
  awaitsPhase(key: string, phase: number): void;
  measured(uses: readonly (readonly [key: string, use: Use])[]): void;
  timedOut(key: string): void;
  writeFailed(): void;
  /** Before the ending of whatever could not be started by the node's own fault. */
  startFailed(detail: string): void;
  /** What is wrong with the keeper itself, or that nothing is. May be repeated. */
  problem(detail: string | undefined): void;
}

/**
 * The agent's side of the keeper. It starts one when needed, replaces one that is dead, frozen or of an earlier
 * release, and loses no request.
 */
export class KeeperLink {
  private readonly open = new Map<string, Watched>();
  private socket: Socket | undefined;
  /** Of the keeper behind `socket`. */
  private version = KEEPER_VERSION;
  private connecting: Promise<void> | undefined;
  private retryTimer: NodeJS.Timeout | undefined;
  private idleTimer: NodeJS.Timeout | undefined;
  private leaseEndsAtMs: number | undefined;
  private isRecovering = false;
  private isClosed = false;

  constructor(
    private readonly context: LaunchContext,
    private readonly log: Log,
    private readonly listener: KeeperListener,
  ) {}

  get hasLease(): boolean {
    return (this.leaseEndsAtMs ?? 0) > monotonicMs();
  }

  /**
   * Visits the records, once no request of an earlier agent can add another. The visit may `watch` their tasks.
   * Throws if a record or the keeper is from a later release.
   */
  async recover(visit: (stored: StoredRecords) => void): Promise<void> {
    const { layout } = this.context;
    this.isRecovering = true;
    const running = await connectIfServed(layout.keeperSocket);
    if (running) await this.greet(running);
    if (!this.socket && [...readStoredRecords(layout).records.values()].some(({ ending }) => !ending))
      await this.connect();
    visit(readStoredRecords(layout));
    this.isRecovering = false;
    if (this.isClosed) this.socket?.destroy();
    else if (!this.socket && this.open.size > 0) this.connectLater(RETRY_MS);
    else this.replaceIfOutdated();
  }

  watch(key: string, ended: (ending: Ending) => void): void {
    this.open.set(key, { ended, requests: [] });
  }

  onRenamed(key: string, renamed: () => void): void {
    const task = this.open.get(key);
    if (task) task.renamed = renamed;
  }

  /** Ignored unless the task is watched, and has not ended. */
  send(request: TaskRequest): void {
    const task = this.open.get(request.key);
    if (!task) return;
    // Only the last limit matters, and a task that shares a core in turns gets a great many.
    const replaced = request.type === "throttle" ? task.requests.findIndex(({ type }) => type === "throttle") : -1;
    if (replaced >= 0) task.requests.splice(replaced, 1);
    task.requests.push(request);
    if (this.socket) this.deliver(task, request);
    else void this.connect();
  }

  /** For a task that is not watched, because its record is lost. */
  kill(key: string): void {
    if (this.socket) sendLine(this.socket, { type: "stop", key, cause: "lost", graceMs: 0, signal: false });
  }

  extendLease(remainingMs: number): void {
    this.leaseEndsAtMs = Math.min(monotonicMs() + remainingMs, Number.MAX_SAFE_INTEGER);
    this.sendLease();
    this.replaceIfOutdated();
  }

  async close(): Promise<void> {
    this.isClosed = true;
    clearTimeout(this.idleTimer);
    clearTimeout(this.retryTimer);
    await this.connecting;
    const { socket } = this;
    // A frozen keeper may never take what is left.
    const flushed = socket && new Promise<void>((resolve) => socket.end(resolve).once("close", resolve));
    await Promise.race([flushed, sleep(5 * RETRY_MS, undefined, { ref: false })]);
    socket?.destroy();
  }

  private end(key: string, ending: Ending): void {
    const task = this.open.get(key);
    this.open.delete(key);
    task?.ended(ending);
    this.leaveWhenIdle();
  }

  private recordOf(key: string): KeeperRecord | undefined {
    const file = readRecord(this.context.layout.record(key));
    return file.kind === "read" ? file.record : undefined;
  }

  /** A launch waits for a keeper of this release, as an earlier one would ignore some of its terms. */
  private deliver(task: Watched, request: TaskRequest): void {
    if (!this.socket?.writable || (request.type === "launch" && this.version < KEEPER_VERSION)) return;
    task.wasSent = true;
    sendLine(this.socket, request);
  }

  private sendLease(): void {
    if (this.socket?.writable && this.leaseEndsAtMs !== undefined) {
      sendLine(this.socket, { type: "lease", endsAtMs: this.leaseEndsAtMs });
    }
  }

  /** A new keeper kills leased tasks unless it is given a lease, so the old one stays until this agent has one. */
  private replaceIfOutdated(): void {
    const { socket, version } = this;
    if (!socket || version === KEEPER_VERSION || this.isRecovering || this.isClosed || socket.writableEnded) return;
    if (!this.hasLease && [...this.open.keys()].some((key) => this.recordOf(key)?.terms.leased)) return;
    this.log.info("replacing the keeper of an earlier release; its tasks run on");
    dismissKeeper(socket, version);
    socket.end();
  }

  /** One try. If that fails, it tries again for as long as there are tasks. */
  private connect(): Promise<void> {
    const tryOnce = async (): Promise<void> => {
      if (this.socket || this.isClosed) return;
      try {
        const running = await connectIfServed(this.context.layout.keeperSocket);
        if (running) await this.greet(running);
        // The one that was running may have been on its way out.
        if (!this.socket && !this.isClosed) await this.greet(await startKeeper(this.context, this.leaseEndsAtMs ?? 0));
        if (!this.socket && !this.isClosed) throw new Error(`it exited; see ${this.context.layout.keeperLog}`);
      } catch (error) {
        this.failLaunches(`the keeper of this node's tasks cannot start: ${messageOf(error)}`, true);
      }
    };
    this.connecting ??= tryOnce().finally(() => {
      this.connecting = undefined;
      if (!this.socket && this.open.size > 0) this.connectLater(RETRY_MS);
    });
    return this.connecting;
  }

  private connectLater(delayMs: number): void {
    clearTimeout(this.retryTimer);
    if (!this.isClosed) this.retryTimer = setTimeout(() => void this.connect(), delayMs);
  }

  /** Gives back the tasks that have certainly not started, and never will. */
  private failLaunches(detail: string, isKeeperGone: boolean): void {
    const { layout } = this.context;
    if (isKeeperGone) this.listener.startFailed(detail);
    for (const [key, { requests, wasSent }] of [...this.open]) {
      if (requests[0]?.type !== "launch") continue;
      const isUnrecorded = isKeeperGone && existsSync(layout.records) && !existsSync(layout.record(key));
      if (!wasSent || isUnrecorded) this.end(key, neverStarted(detail));
    }
  }

  /** Resolves when the keeper is ready, or has gone. */
  private greet(socket: Socket): Promise<void> {
    const { layout } = this.context;
    return new Promise((resolve, reject) => {
      onLines(socket, (line) => {
        const event: KeeperEvent = JSON.parse(line);
        if (event.type !== "ready") return this.receive(event);
        if (event.version > KEEPER_VERSION) {
          const versions = `it speaks version ${event.version}, and this agent ${KEEPER_VERSION}`;
          const advice = "No task was touched. Start the newer Haggle here again.";
          reject(new ClusterError(`the keeper in ${layout.stateDir} is from a later release: ${versions}. ${advice}`));
          return void socket.destroy();
        }
        this.socket = socket;
        this.version = event.version;
        this.catchUp();
        resolve();
      });
      watchKeeper(socket, layout, this.log, (isSilent) => {
        const detail = "the keeper of this node's tasks does not answer";
        this.listener.problem(isSilent ? detail : undefined);
        if (isSilent) this.failLaunches(detail, false);
        if (isSilent && this.isClosed) socket.destroy();
      });
      socket.on("close", () => {
        resolve();
        this.listener.problem(undefined);
        if (this.socket !== socket) return;
        this.socket = undefined;
        if (this.isClosed || this.open.size === 0) return;
        if (this.version === KEEPER_VERSION)
          this.log.warn("the keeper of this node's tasks has died; a new one will adopt them");
        this.connectLater(RECONNECT_MS);
      });
    });
  }

  private catchUp(): void {
    this.sendLease();
    for (const [key, task] of [...this.open]) {
      const record = this.recordOf(key);
      if (record?.ending) this.end(key, record.ending);
      else {
        if (record) this.confirmRename(key);
        if (record?.awaitedPhase !== undefined) this.listener.awaitsPhase(key, record.awaitedPhase);
        for (const request of task.requests) this.deliver(task, request);
      }
    }
    this.replaceIfOutdated();
    this.leaveWhenIdle();
  }

  private receive(event: KeeperEvent): void {
    if (this.isClosed) return;
    if (event.type === "ended") {
      const { key, ending } = event;
      if (ending.neverStarted && this.open.has(key)) this.listener.startFailed(`tasks cannot start: ${ending.detail}`);
      this.end(key, ending);
      this.replaceIfOutdated();
    } else if (event.type === "renamed") this.confirmRename(event.key);
    else if (event.type === "timed-out") this.listener.timedOut(event.key);
    else if (event.type === "write-failed") this.listener.writeFailed();
    else if (event.type === "awaits") this.listener.awaitsPhase(event.key, event.phase);
    else if (event.type === "measured") this.listener.measured(event.uses);
    else if (event.type === "output") for (const key of event.keys) this.listener.output(key);
  }

  private confirmRename(key: string): void {
    const task = this.open.get(key);
    task?.renamed?.();
    if (task) task.renamed = undefined;
  }

  private leaveWhenIdle(): void {
    if (this.open.size > 0 || !this.socket) return;
    clearTimeout(this.idleTimer);
    this.idleTimer = setTimeout(() => {
      if (this.open.size > 0) return;
      this.socket?.destroy();
      this.socket = undefined;
    }, IDLE_MS).unref();
  }
}
