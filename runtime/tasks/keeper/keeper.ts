import { chownSync, existsSync, mkdirSync, rmSync } from "node:fs";
import { messageOf } from "../../../protocol/errors.ts";
import type { Assignment, Ending } from "../../../protocol/stay.ts";
import { MAX_TIMER_MS } from "../../../protocol/units.ts";
import { attempt, listIfThere } from "../host/files.ts";
import { PRIVATE_FOLDER, type StatePaths } from "../host/state-paths.ts";
import { hasPowerButton } from "../runners/vm/power-button.ts";
import { listProcesses, type ProcessInfo, readBootId } from "./processes.ts";
import {
  type KeeperEvent,
  type LaunchSpec,
  monotonicMs,
  neverStarted,
  type TaskRequest,
  type Use,
} from "./protocol.ts";
import { createRecord, type KeeperRecord, readRecord } from "./record.ts";
import { RecordWriter } from "./record-writer.ts";
import { launchScript, TaskFault } from "./script.ts";
import { AdoptedSlot, OwnSlot } from "./slot.ts";
import { KeeperTask, type TaskHost } from "./task.ts";
import { createCpuGroup, Throttle } from "./throttle.ts";
import { createCgroup, treeOf } from "./tree.ts";

const MAX_IDLE_SLOTS = 32;
const OUTPUT_NOTICE_MS = 10;
const WRITE_FAILURE_NOTICE_MS = 1_000;

function startTimes(ranMs = 0): Pick<KeeperRecord, "startedAtMs" | "startedAtWallMs"> {
  return { startedAtMs: monotonicMs() - ranMs, startedAtWallMs: Date.now() - ranMs };
}

/** Runs a node's tasks, and holds them to their lease and timeout, whether or not an agent is there. */
export class Keeper implements TaskHost {
  readonly records: RecordWriter;
  private readonly tasks = new Map<string, KeeperTask>();
  private readonly idleSlots: OwnSlot[] = [];
  private readonly keysWithOutput = new Set<string>();
  private readonly bootId = readBootId();
  private leaseEndsAtMs = Number.POSITIVE_INFINITY;
  private writeFailedAtMs = Number.NEGATIVE_INFINITY;
  private leaseTimer: NodeJS.Timeout | undefined;

  constructor(
    readonly layout: StatePaths,
    /** False if there is no agent to hear it. */
    private readonly emit: (event: KeeperEvent) => boolean,
  ) {
    this.records = new RecordWriter(layout);
  }

  get isIdle(): boolean {
    return this.tasks.size === 0 && this.records.isIdle;
  }

  /** Takes over what an earlier keeper left. Its lease is not known, unless the agent still holds one. */
  adopt(leaseEndsAtMs: number): void {
    const slotsInUse = new Set<string>();
    const records = this.layout.recordKeys().flatMap((key) => {
      const file = readRecord(this.layout.record(key));
      if (file.kind === "unreadable") throw new Error(`cannot read ${this.layout.record(key)}: ${file.problem}`);
      return file.kind === "read" && !file.record.ending ? { key, record: file.record } : [];
    });
    for (const { key, record } of records) {
      if (record.bootId !== this.bootId) {
        this.announce(key, { cause: "lost", detail: "its machine restarted", ranMs: 0 });
        continue;
      }
      const { name, shell } = record.slot;
      slotsInUse.add(name);
      const task = new KeeperTask(this, key, record, new AdoptedSlot(this.layout.slots, name, shell));
      this.tasks.set(key, task);
      task.watch();
    }
    for (const file of listIfThere(this.layout.slots)) {
      if (!slotsInUse.has(file.replace(/\..*/, ""))) attempt(() => rmSync(`${this.layout.slots}/${file}`));
    }
    this.dropArrivals();
    if (leaseEndsAtMs > monotonicMs()) this.extendLease(leaseEndsAtMs);
    else this.killLeased();
  }

  handle(request: TaskRequest): void {
    const task = this.tasks.get(request.key);
    if (request.type === "stop") task?.stop(request.cause, request.graceMs, request.signal);
    if (request.type === "throttle") task?.limitCpu(request.cpuMillis);
    if (request.type === "begin") task?.beginPhase(request.phase);
    if (request.type !== "launch" && request.type !== "rename") return;
    if (!task && !existsSync(this.layout.record(request.key))) {
      this.records.discard(request.key);
      try {
        if (request.type === "launch") this.launch(request.key, request.launch, request.assignment);
        else this.rename(request.from, request.key, request.assignment);
      } catch (error) {
        const detail = messageOf(error);
        const ending: Ending =
          error instanceof TaskFault ? { cause: "start-failed", detail, ranMs: 0 } : neverStarted(detail);
        this.emit({ type: "ended", key: request.key, ending });
        if (request.type === "rename") this.tasks.get(request.from)?.stop("lost", 0, false);
      }
    }
  }

  dropArrivals(): void {
    for (const task of this.tasks.values()) if (!task.record.assignment) task.stop("lost", 0, false);
  }

  killAll(): void {
    for (const task of this.tasks.values()) task.stop("lost", 0, false);
  }

  measure(): void {
    let processes: ProcessInfo[] | undefined;
    const everyProcess = (): ProcessInfo[] => (processes ??= listProcesses());
    const uses: [string, Use][] = [];
    for (const [key, task] of this.tasks) {
      const use = task.measure(everyProcess);
      if (use) uses.push([key, use]);
    }
    if (uses.length > 0) this.emit({ type: "measured", uses });
  }

  saveRecords(): void {
    for (const [key, ending] of this.records.retry()) this.emit({ type: "ended", key, ending });
  }

  retireSlots(): void {
    for (const slot of this.idleSlots.splice(0)) slot.retire();
  }

  wroteOutput({ key }: KeeperTask): void {
    if (this.keysWithOutput.size === 0) {
      setTimeout(() => {
        this.emit({ type: "output", keys: [...this.keysWithOutput] });
        this.keysWithOutput.clear();
      }, OUTPUT_NOTICE_MS);
    }
    this.keysWithOutput.add(key);
  }

  writeFailed(): void {
    if (monotonicMs() - this.writeFailedAtMs < WRITE_FAILURE_NOTICE_MS) return;
    this.writeFailedAtMs = monotonicMs();
    this.emit({ type: "write-failed" });
  }

  awaitsPhase({ key }: KeeperTask, phase: number): void {
    this.emit({ type: "awaits", key, phase });
  }

  timedOut(task: KeeperTask): void {
    const { key, record } = task;
    const hasAgent = this.emit({ type: "timed-out", key });
    task.stop("timed-out", record.terms.graceMs, !(hasAgent && hasPowerButton(record.assignment?.spec.work)));
  }

  ended({ key, slot }: KeeperTask, ending: Ending, slotIsClean: boolean): void {
    this.tasks.delete(key);
    // Until the ending is on record, only the slot could tell it to another keeper.
    this.announce(key, ending, () => {
      const isWanted = slotIsClean && this.idleSlots.length < MAX_IDLE_SLOTS;
      if (isWanted && slot instanceof OwnSlot && slot.clear()) this.idleSlots.push(slot);
      else slot.retire();
    });
  }

  private announce(key: string, ending: Ending, saved?: () => void): void {
    this.records.amend(key, { ending }, saved);
    this.emit({ type: "ended", key, ending });
  }

  private takeSlot(): OwnSlot {
    for (let slot = this.idleSlots.pop(); slot; slot = this.idleSlots.pop()) {
      if (slot.isUsable) return slot;
      slot.retire();
    }
    return new OwnSlot(this.layout.slots);
  }

  private launch(key: string, launch: LaunchSpec, assignment: Assignment | undefined): void {
    const { terms, account, resumes } = launch;
    if (terms.leased && monotonicMs() >= this.leaseEndsAtMs) {
      this.emit({ type: "ended", key, ending: { cause: "lease-expired", ranMs: 0 } });
      return;
    }
    for (const folder of terms.folders) {
      mkdirSync(folder, { recursive: true, mode: PRIVATE_FOLDER });
      if (account) chownSync(folder, account.uid, account.gid);
    }
    const slot = this.takeSlot();
    try {
      const joinFiles = terms.cgroup ? [createCgroup(terms.cgroup, terms.memoryLimitBytes)] : [];
      if (terms.cpuGroup) joinFiles.push(createCpuGroup(terms.cpuGroup, terms));
      const script = launchScript(launch, slot.pipes, joinFiles);
      const record: KeeperRecord = {
        assignment,
        terms,
        ...startTimes(resumes?.ranMs),
        forgoneMs: resumes?.forgoneMs,
        bootId: this.bootId,
        slot: { name: slot.name, shell: slot.shell },
      };
      createRecord(this.layout.record(key), record);
      const task = new KeeperTask(this, key, record, slot);
      this.tasks.set(key, task);
      task.watch(() => slot.run(script, account), resumes !== undefined);
    } catch (error) {
      slot.retire();
      new Throttle(terms.cpuGroup, () => []).release();
      treeOf(terms, slot.shell, false).dissolve();
      throw error;
    }
  }

  private rename(from: string, key: string, assignment: Assignment): void {
    const task = this.tasks.get(from);
    if (!task) {
      this.emit({ type: "ended", key, ending: { cause: "lost", detail: "it ended during its move", ranMs: 0 } });
      return;
    }
    const record = { ...task.record, assignment, ...startTimes(), throttledAtMs: 0, forgoneMs: 0 };
    createRecord(this.layout.record(key), record);
    this.tasks.delete(from);
    this.tasks.set(key, task);
    this.announce(from, task.rename(key, record));
    this.emit({ type: "renamed", key });
  }

  extendLease(endsAtMs: number): void {
    this.leaseEndsAtMs = endsAtMs;
    clearTimeout(this.leaseTimer);
    const expire = (): void => {
      // A timer can fire a little early, and nothing may start in what is left.
      this.leaseEndsAtMs = 0;
      this.killLeased();
    };
    this.leaseTimer = setTimeout(expire, Math.min(endsAtMs - monotonicMs(), MAX_TIMER_MS));
  }

  private killLeased(): void {
    for (const task of this.tasks.values()) if (task.record.terms.leased) task.stop("lease-expired", 0, false);
  }
}
