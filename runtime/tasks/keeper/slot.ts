import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import {
  chownSync,
  closeSync,
  constants as fileConstants,
  openSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
  writeSync,
} from "node:fs";
import type { Socket } from "node:net";
import { constants } from "node:os";
import { attempt, readIfThere } from "../host/files.ts";
import { onLines } from "../host/sockets.ts";
import { PRIVATE_FILE } from "../host/state-paths.ts";
import { isAlive, type ProcessId, readProcess } from "./processes.ts";
import type { Account } from "./protocol.ts";
import { type SlotPipes, SWEPT_AWAY, setupScript } from "./script.ts";

const ADOPTED_POLL_MS = 100;

export interface SlotListener {
  /** The pipes exist. */
  ready(): void;
  started(): void;
  awaits(phase: number): void;
  /** Without a code, the shell has vanished. `agoMs` is more than 0 if no keeper was watching. */
  exited(code: number | undefined, agoMs: number): void;
}

/**
 * A small shell in a session of its own, which runs one task at a time and waits for its exit code. Forking it costs
 * a fraction of forking Node, and it carries on if the keeper dies.
 */
export abstract class Slot {
  readonly pipes: SlotPipes;
  protected readonly statusFile: string;
  protected listener: SlotListener | undefined;
  abstract readonly shell: ProcessId;

  constructor(
    folder: string,
    readonly name: string,
  ) {
    const base = `${folder}/${name}`;
    this.pipes = { stdout: `${base}.stdout`, stderr: `${base}.stderr`, gate: `${base}.gate` };
    this.statusFile = `${base}.status`;
  }

  abstract watch(listener: SlotListener): void;

  /** The CPU time of the task that has just exited, if that is known. */
  abstract takeCpuMs(): number | undefined;

  /** Harmless when repeated. */
  begin(phase: number): void {
    attempt(() => {
      const gate = openSync(this.pipes.gate, fileConstants.O_WRONLY | fileConstants.O_NONBLOCK);
      attempt(() => writeSync(gate, `${phase}\n`));
      closeSync(gate);
    });
  }

  /** A task that stops its own process group stops the shell too. */
  wake(): void {
    if (isAlive(this.shell)) attempt(() => process.kill(this.shell.pid, "SIGCONT"));
  }

  retire(): void {
    this.listener = undefined;
    for (const path of [...Object.values(this.pipes), this.statusFile]) attempt(() => rmSync(path));
  }

  protected report(line: string, agoMs: number): void {
    const [word, number] = line.split(" ");
    if (word === "started") this.listener?.started();
    if (word === "awaits") this.listener?.awaits(Number(number));
    if (word === "exited") this.listener?.exited(Number(number), agoMs);
  }
}

/** A slot that this keeper started, and can give one task after another. */
export class OwnSlot extends Slot {
  readonly shell: ProcessId;
  isUsable = true;
  private readonly input: Socket;
  private isReady = false;
  private childCpuMs = 0;

  constructor(folder: string) {
    super(folder, randomBytes(6).toString("hex"));
    const setup = setupScript(this.pipes, this.statusFile);
    writeFileSync(this.statusFile, "", { mode: PRIVATE_FILE });
    const child = spawn("/bin/sh", ["-s"], { cwd: "/", env: {}, detached: true, stdio: ["pipe", "pipe", "ignore"] });
    child.on("error", () => {});
    const shell = child.pid === undefined ? undefined : readProcess(child.pid);
    if (!shell) {
      super.retire();
      throw new Error("this node cannot start another process");
    }
    this.shell = { pid: shell.pid, startTicks: shell.startTicks };
    this.input = (child.stdin as Socket).on("error", () => {});
    this.input.write(setup);
    onLines(child.stdout as Socket, (line) => {
      if (line !== "ready") return this.report(line, 0);
      this.isReady = true;
      this.listener?.ready();
    });
    child.on("close", (_code, signal) => {
      this.isUsable = false;
      // Most likely the task killed its own process group. Were that not its failure, it would be rerun for ever.
      this.listener?.exited(signal ? 128 + constants.signals[signal] : undefined, 0);
    });
  }

  /** Wipes the last task's status. False if the slot cannot be used again. */
  clear(): boolean {
    this.listener = undefined;
    const wipe = (): boolean => {
      truncateSync(this.statusFile);
      return true;
    };
    return this.isUsable && (attempt(wipe) ?? false);
  }

  watch(listener: SlotListener): void {
    this.listener = listener;
    if (this.isReady) listener.ready();
  }

  run(script: string, account: Account | undefined): void {
    // Opening /dev/stdout checks the pipe's owner.
    if (account) for (const path of [this.pipes.stdout, this.pipes.stderr]) chownSync(path, account.uid, account.gid);
    this.input.write(script);
  }

  takeCpuMs(): number | undefined {
    const beforeMs = this.childCpuMs;
    const shell = this.isUsable ? readProcess(this.shell.pid) : undefined;
    this.childCpuMs = shell?.childCpuMs ?? beforeMs;
    return shell && this.childCpuMs - beforeMs;
  }

  override retire(): void {
    this.isUsable = false;
    super.retire();
    this.input.end();
  }
}

/** The slot of a keeper that died. Its shell is not our child, so its status file is all that tells of it. */
export class AdoptedSlot extends Slot {
  constructor(
    folder: string,
    name: string,
    readonly shell: ProcessId,
  ) {
    super(folder, name);
  }

  watch(listener: SlotListener): void {
    this.listener = listener;
    listener.ready();
    let linesRead = 0;
    const poll = (): void => {
      const wasAlive = isAlive(this.shell);
      const lines = (readIfThere(this.statusFile) ?? "").split("\n").slice(0, -1);
      const agoMs = Date.now() - (attempt(() => statSync(this.statusFile).mtimeMs) ?? Date.now());
      // Being shut down with the rest of the machine is not the task's own failure.
      const trusted = lines.includes(SWEPT_AWAY) ? lines.slice(0, 1) : lines;
      for (const line of trusted.slice(linesRead)) this.report(line, Math.max(0, agoMs));
      linesRead = lines.length;
      if (!wasAlive) this.listener?.exited(undefined, 0);
      else if (this.listener) setTimeout(poll, ADOPTED_POLL_MS);
    };
    poll();
  }

  takeCpuMs(): undefined {
    return undefined;
  }

  override retire(): void {
    if (isAlive(this.shell)) attempt(() => process.kill(this.shell.pid, "SIGKILL"));
    super.retire();
  }
}
