import { randomBytes } from "node:crypto";
import { existsSync, renameSync, unlinkSync } from "node:fs";
import type { DriverListener, Measurement } from "../../agents/driver.ts";
import type { Log } from "../../agents/ports.ts";
import { messageOf } from "../../protocol/errors.ts";
import type { Assignment, Ending } from "../../protocol/stay.ts";
import { soon } from "../turns.ts";
import { attempt, removeTree } from "./host/files.ts";
import { withSignalName } from "./host/signals.ts";
import type { StatePaths } from "./host/state-paths.ts";
import { HALTED, HostStay } from "./host-stay.ts";
import { KeeperLink, type KeeperListener } from "./keeper/link/link.ts";
import type { Cause, LaunchSpec, Use } from "./keeper/protocol.ts";
import { amendRecord } from "./keeper/record.ts";
import { OutputStore } from "./output/store.ts";
import { commandLaunch, type LaunchContext, StartError } from "./runners/launch.ts";
import { recoverStays } from "./runners/recovery.ts";
import { vmLaunch } from "./runners/vm/command-line.ts";
import { powerDown } from "./runners/vm/guest.ts";
import type { MoveHost } from "./transfer/transport.ts";

/** Hears what goes wrong by the node's own fault. Each promise resolves once the machine's description shows it. */
export interface FaultListener {
  startFailed(detail: string): Promise<void>;
  /** The disk may be the cause. */
  writeFailed(): Promise<void>;
  /** A full disk fails one task after another, faster than the routine check comes round. */
  taskFailed(): void;
  keeperProblem(detail: string | undefined): void;
}

/** The commands and VMs of one node, from their start until they are forgotten. */
export class Stays implements MoveHost {
  readonly all = new Map<string, HostStay>();
  readonly keeper: KeeperLink;
  readonly output: OutputStore;
  listener: DriverListener | undefined;
  private readonly chores = new Set<Promise<unknown>>();
  /** Of the last start that failed by the node's own fault. It is replaced at each such failure. */
  diagnosis: Promise<void> = Promise.resolve();
  private recovery: Promise<void> | undefined;

  constructor(
    readonly site: LaunchContext,
    private readonly log: Log,
    private readonly faults: FaultListener,
  ) {
    this.output = new OutputStore(site.layout, async (key) => {
      await this.recover();
      const stay = this.all.get(key);
      return stay && (stay.ending ? "over" : "open");
    });
    const listener: KeeperListener = {
      output: (key) => this.output.grew(key),
      measured: (uses) => this.report(uses),
      problem: (detail) => faults.keeperProblem(detail),
      writeFailed: () => void faults.writeFailed(),
      startFailed: (detail) => {
        this.diagnosis = faults.startFailed(detail);
      },
      timedOut: (key) => {
        const stay = this.all.get(key);
        if (stay) this.stop(stay, "timed-out");
      },
      awaitsPhase: (key, phase) => {
        const stay = this.all.get(key);
        if (!stay || phase <= (stay.awaitedPhase ?? -1)) return;
        stay.awaitedPhase = phase;
        this.listener?.awaitsPhase(stay.assignment.stay, phase);
      },
    };
    this.keeper = new KeeperLink(site, log, listener);
  }

  /** Finds what earlier agents left. Only the first call does any work. */
  recover(): Promise<void> {
    this.recovery ??= recoverStays(this, this.log);
    return this.recovery;
  }

  add(assignment: Assignment, ranMs?: number): HostStay {
    const stay = new HostStay(assignment, ranMs);
    this.all.set(stay.key, stay);
    this.keeper.watch(stay.key, (exit) => this.exited(stay, exit));
    return stay;
  }

  check(assignment: Assignment): void {
    this.launchOf("check", assignment);
  }

  /** After a ledger is restored from a backup, a stay's id can come round again. */
  clearEarlierStay(key: string): void {
    const { layout } = this.site;
    if (existsSync(layout.record(key))) attempt(() => unlinkSync(layout.record(key)));
    for (const pathOf of [layout.output, layout.workFolder, layout.checkpointFolder]) this.discard(key, pathOf);
  }

  launch(stay: HostStay, resumes?: LaunchSpec["resumes"]): void {
    const { key, assignment } = stay;
    try {
      const launch = { ...this.launchOf(key, assignment), resumes };
      stay.folders = launch.terms.folders;
      this.keeper.send({ type: "launch", key, launch, assignment });
    } catch (error) {
      const exitCode = error instanceof StartError ? error.exitCode : undefined;
      this.refuse(stay, { cause: "start-failed", detail: messageOf(error), exitCode });
    }
  }

  /** Ends a stay that was never launched. */
  refuse({ key }: HostStay, how: Omit<Ending, "ranMs">): void {
    this.keeper.end(key, { ...how, ranMs: 0 });
  }

  setResumable(stay: HostStay, isResumable: boolean): void {
    if (!isResumable) stay.isResumable = false;
    amendRecord(this.site.layout.record(stay.key), { isResumable });
    stay.isResumable = isResumable;
  }

  /** For a stay whose move has lost its agent. A halted one goes on here from its checkpoint, or else is lost. */
  callOffMove(stay: HostStay): void {
    if (!stay.isHalted || this.all.get(stay.key) !== stay) return;
    // Without a lease, the masters may have started a copy of a task that must not run twice at once.
    const mayRun = stay.assignment.spec.onDisconnect !== "stop" || this.keeper.hasLease;
    if (!stay.isResumable || !mayRun) this.stop(stay, "lost");
    else if (stay.exit) this.resumeInPlace(stay);
    else stay.resumesOnExit = true;
  }

  async halt(stay: HostStay): Promise<void> {
    if (stay.exit || stay.transfer?.signal.aborted) throw new Error("it is no longer running");
    stay.halt = "exiting";
    this.askToEnd(stay, HALTED, stay.assignment.spec.graceMs);
    await stay.gone;
    if (!stay.isHalted) throw new Error("it ended");
  }

  /** The first cause counts. */
  stop(stay: HostStay, cause: Cause, longestGraceMs = Number.POSITIVE_INFINITY): void {
    if (stay.ending) return;
    stay.verdict ??= cause;
    if (stay.isResumable) attempt(() => this.setResumable(stay, false));
    stay.transfer?.abort(new Error("it was stopped"));
    const graceMs = stay.halt === "paused" ? 0 : Math.min(stay.assignment.spec.graceMs, longestGraceMs);
    if (stay.exit) this.exited(stay, stay.exit);
    else this.askToEnd(stay, cause, graceMs);
  }

  forget({ key, ending }: HostStay): void {
    if (!ending) return;
    this.all.delete(key);
    attempt(() => this.output.retain(key));
    attempt(() => unlinkSync(this.site.layout.record(key)));
  }

  chore(what: string, work: Promise<unknown>): void {
    const chore = work
      .catch((error) => this.log.warn(`could not ${what}: ${messageOf(error)}`))
      .finally(() => this.chores.delete(chore));
    this.chores.add(chore);
  }

  async finishChores(): Promise<void> {
    while (this.chores.size > 0) await Promise.all(this.chores);
  }

  private launchOf(key: string, assignment: Assignment): LaunchSpec {
    const { work } = assignment.spec;
    if (process.platform !== "linux") throw new StartError("commands and VMs need a Linux node");
    if (work.kind === "synthetic") throw new StartError("it is not a command or a VM");
    if (work.kind === "vm") return vmLaunch(this.site, key, assignment, work);
    return commandLaunch(this.site, key, assignment, work);
  }

  private askToEnd(stay: HostStay, cause: Cause, graceMs: number): void {
    const request = { type: "stop", key: stay.key, cause, graceMs } as const;
    const hasPowerButton = stay.assignment.spec.work.kind === "vm" && graceMs > 0;
    this.keeper.send({ ...request, signal: !hasPowerButton });
    if (hasPowerButton) powerDown(stay).catch(() => this.keeper.send({ ...request, signal: true }));
  }

  private exited(stay: HostStay, exit: Ending): void {
    stay.exited(exit);
    if (stay.halt !== "exiting" || exit.cause !== HALTED) this.end(stay, withSignalName(exit));
    else if (stay.verdict) {
      const ending = { ...exit, cause: stay.verdict };
      attempt(() => amendRecord(this.site.layout.record(stay.key), { ending }));
      this.end(stay, ending);
    } else if (stay.resumesOnExit) this.callOffMove(stay);
  }

  /** As the same stay, since no master has been told that it left. */
  private resumeInPlace(halted: HostStay): void {
    const { key, assignment } = halted;
    const { layout } = this.site;
    const { ranMs, forgoneMs = 0 } = halted.found;
    try {
      unlinkSync(layout.record(key));
    } catch {
      this.stop(halted, "lost");
      return;
    }
    this.log.info(`${key} goes on here from its checkpoint, as its move was cut off`);
    this.discard(key, layout.workFolder);
    const stay = this.add(assignment, ranMs);
    stay.throttling = { forgoneMs };
    stay.folders = halted.folders;
    this.launch(stay, { ranMs, forgoneMs });
  }

  /** Frees the path at once, and removes what was there in the background. */
  private discard(key: string, pathOf: (this: StatePaths, key: string) => string): void {
    const { layout } = this.site;
    const path = pathOf.call(layout, key);
    if (!existsSync(path)) return;
    const discarded = pathOf.call(layout, `${key}-old${randomBytes(4).toString("hex")}`);
    attempt(() => renameSync(path, discarded));
    this.chore(`remove ${discarded}`, removeTree(discarded));
  }

  private end(stay: HostStay, ending: Ending): void {
    stay.ending = ending;
    stay.transfer?.abort(new Error("it ended"));
    if (ending.cause === "exited" && ending.exitCode !== 0) this.faults.taskFailed();
    for (const folder of stay.folders) this.chore(`remove ${folder}`, removeTree(folder));
    const { listener } = this;
    const announce = (): void => {
      this.output.ended(stay.assignment.stay);
      if (listener === this.listener) listener?.ended(stay.assignment.stay, ending);
    };
    // The node must be sick before it gives the task back, or it could get it again at once.
    if (ending.neverStarted)
      this.chore(
        `give ${stay.key} back`,
        this.diagnosis.then(() => soon(announce)),
      );
    else soon(announce);
  }

  private report(uses: readonly (readonly [string, Use])[]): void {
    if (!this.listener) return;
    const measurements: Measurement[] = [];
    for (const [key, use] of uses) {
      const stay = this.all.get(key);
      if (!stay?.takesUse(use)) continue;
      const { resources, work } = stay.assignment.spec;
      // QEMU's own memory does not travel, and would make guests that exactly fill a node look like an overload.
      const memoryBytes = work.kind === "vm" ? Math.min(use.memoryBytes, resources.memoryBytes) : use.memoryBytes;
      measurements.push({ stay: stay.assignment.stay, use: { ...resources, cpuMillis: use.cpuMillis, memoryBytes } });
    }
    if (measurements.length > 0) this.listener.measured(measurements);
  }
}
