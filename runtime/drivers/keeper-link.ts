import { spawn } from "node:child_process";
import { closeSync, openSync } from "node:fs";
import { createRequire } from "node:module";
import type { Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import type { Log } from "../../agents/ports.ts";
import { messageOf } from "../../protocol/errors.ts";
import type { Ending } from "../../protocol/stay.ts";
import { moveToCgroup } from "./cgroups.ts";
import { listIfThere } from "./files.ts";
import { type KeeperEvent, type KeeperRequest, monotonicMs, type Use } from "./keeper/protocol.ts";
import { readRecord, type StayRecord } from "./keeper/record.ts";
import { type Layout, PRIVATE_FILE } from "./layout.ts";
import { connectIfServed, onLines, sendLine } from "./sockets.ts";

const CONNECT_POLL_MS = 10;
const RETRY_MS = 1_000;
/** A node that has had no task for this long lets its keeper exit. */
const IDLE_MS = 60_000;

type TaskRequest = Exclude<KeeperRequest, { type: "lease" }>;

/** A task that has not ended. */
interface Watched {
  /** All that has been asked for it, to be said again to a new keeper. */
  readonly requests: TaskRequest[];
  readonly ended: (ending: Ending) => void;
  renamed?: () => void;
}

export interface LinkListener {
  output(key: string): void;
  /** May be repeated, or be about a phase that has since begun. */
  awaitsPhase(key: string, phase: number): void;
  measured(uses: readonly (readonly [key: string, use: Use])[]): void;
}

/** The agent's side of the keeper. It starts one when needed, and again if that dies, and loses no request. */
export class KeeperLink {
  private readonly open = new Map<string, Watched>();
  private socket: Socket | undefined;
  private connecting: Promise<void> | undefined;
  private idleTimer: NodeJS.Timeout | undefined;
  private leaseEndsAtMs: number | undefined;
  private isClosed = false;

  constructor(
    private readonly layout: Layout,
    private readonly log: Log,
    private readonly listener: LinkListener,
    private readonly cgroup?: string,
  ) {}

  /** Visits every record, once no request of an earlier agent can add another. A visit may `watch` its task. */
  async recover(visit: (key: string, record: StayRecord | undefined) => void): Promise<void> {
    const read = (): [string, StayRecord | undefined][] =>
      listIfThere(this.layout.records).map((key) => [key, readRecord(this.layout.record(key))]);
    const running = await connectIfServed(this.layout.keeperSocket);
    if (running) await this.greet(running);
    if (read().some(([, record]) => record && !record.ending)) await this.connect();
    for (const [key, record] of read()) visit(key, record);
    if (this.isClosed) this.socket?.destroy();
  }

  watch(key: string, ended: (ending: Ending) => void): void {
    this.open.set(key, { ended, requests: [] });
  }

  onRenamed(key: string, renamed: () => void): void {
    const task = this.open.get(key);
    if (task) task.renamed = renamed;
  }

  end(key: string, ending: Ending): void {
    const task = this.open.get(key);
    this.open.delete(key);
    task?.ended(ending);
    this.leaveWhenIdle();
  }

  /** Ignored unless the task is watched, and has not ended. */
  send(request: TaskRequest): void {
    const task = this.open.get(request.key);
    if (!task) return;
    // Only the last limit matters, and a task that shares a core in turns gets a great many.
    const replaced = request.type === "throttle" ? task.requests.findIndex(({ type }) => type === "throttle") : -1;
    if (replaced >= 0) task.requests.splice(replaced, 1);
    task.requests.push(request);
    if (this.socket) sendLine(this.socket, request);
    else void this.connect();
  }

  extendLease(remainingMs: number): void {
    this.leaseEndsAtMs = Math.min(monotonicMs() + remainingMs, Number.MAX_SAFE_INTEGER);
    this.sendLease();
  }

  async close(): Promise<void> {
    this.isClosed = true;
    clearTimeout(this.idleTimer);
    await this.connecting;
    const { socket } = this;
    if (socket) await new Promise<void>((resolve) => socket.end(resolve).once("close", resolve));
    socket?.destroy();
  }

  private sendLease(): void {
    if (this.socket && this.leaseEndsAtMs !== undefined) {
      sendLine(this.socket, { type: "lease", endsAtMs: this.leaseEndsAtMs });
    }
  }

  private connect(): Promise<void> {
    const keepTrying = async (): Promise<void> => {
      while (!this.socket && !this.isClosed) {
        try {
          await this.greet((await connectIfServed(this.layout.keeperSocket)) ?? (await this.startKeeper()));
        } catch (error) {
          this.log.error(`cannot reach the keeper of this node's tasks: ${messageOf(error)}`);
          await sleep(RETRY_MS);
        }
      }
    };
    this.connecting ??= keepTrying().finally(() => {
      this.connecting = undefined;
    });
    return this.connecting;
  }

  private async startKeeper(): Promise<Socket> {
    const { stateDir, keeperLog, keeperSocket } = this.layout;
    const main = createRequire(import.meta.url).resolve("#keeper");
    const log = openSync(keeperLog, "a", PRIVATE_FILE);
    let hasExited = false;
    const noteExit = (): void => {
      hasExited = true;
    };
    try {
      const keeper = spawn(
        process.execPath,
        ["--max-semi-space-size=1", main, stateDir, String(this.leaseEndsAtMs ?? 0)],
        {
          cwd: "/",
          env: { PATH: process.env.PATH },
          detached: true,
          stdio: ["ignore", "ignore", log],
        },
      );
      keeper.on("error", noteExit).on("exit", noteExit).unref();
      if (this.cgroup !== undefined && keeper.pid !== undefined) moveToCgroup(this.cgroup, keeper.pid);
    } finally {
      closeSync(log);
    }
    for (;;) {
      await sleep(CONNECT_POLL_MS);
      const socket = await connectIfServed(keeperSocket);
      if (socket) return socket;
      if (hasExited) throw new Error(`it did not start; see ${keeperLog}`);
    }
  }

  /** Resolves when the keeper is ready, or has gone. */
  private greet(socket: Socket): Promise<void> {
    return new Promise((resolve) => {
      onLines(socket, (line) => {
        const event: KeeperEvent = JSON.parse(line);
        if (event.type !== "ready") return this.receive(event);
        this.socket = socket;
        this.catchUp();
        resolve();
      });
      socket.on("close", () => {
        resolve();
        if (this.socket !== socket) return;
        this.socket = undefined;
        if (this.isClosed || this.open.size === 0) return;
        this.log.warn("the keeper of this node's tasks has died; a new one will adopt them");
        setTimeout(() => void this.connect(), CONNECT_POLL_MS);
      });
    });
  }

  private catchUp(): void {
    this.sendLease();
    for (const [key, { requests }] of [...this.open]) {
      const record = readRecord(this.layout.record(key));
      if (record?.ending) this.end(key, record.ending);
      else {
        if (record) this.confirmRename(key);
        if (record?.awaitedPhase !== undefined) this.listener.awaitsPhase(key, record.awaitedPhase);
        for (const request of requests) if (this.socket) sendLine(this.socket, request);
      }
    }
    this.leaveWhenIdle();
  }

  private receive(event: KeeperEvent): void {
    if (this.isClosed) return;
    if (event.type === "ended") this.end(event.key, event.ending);
    else if (event.type === "renamed") this.confirmRename(event.key);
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
