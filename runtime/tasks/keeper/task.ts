import { forgoneMsAt, msUntilTimeout } from "../../../agents/run-time.ts";
import { messageOf } from "../../../protocol/errors.ts";
import type { Ending } from "../../../protocol/stay.ts";
import { MAX_TIMER_MS } from "../../../protocol/units.ts";
import type { OutputStream } from "../../../protocol/wire/messages/client.ts";
import { attempt } from "../host/files.ts";
import type { StatePaths } from "../host/state-paths.ts";
import { SegmentWriter, STREAMS } from "../output/segments.ts";
import { Capture } from "./capture.ts";
import { endingOfMemoryKill } from "./memory-kill.ts";
import { DemandMeter } from "./meter.ts";
import type { ProcessInfo } from "./processes.ts";
import { type Cause, monotonicMs, neverStarted, type Use } from "./protocol.ts";
import { ageMsOf, type KeeperRecord, type RecordChange } from "./record.ts";
import type { RecordWriter } from "./record-writer.ts";
import { AdoptedSlot, type Slot } from "./slot.ts";
import { Throttle } from "./throttle.ts";
import { type ProcessTree, treeOf } from "./tree.ts";

/** For what a command leaves behind when it exits by itself. */
const LEFTOVER_GRACE_MS = 1_000;
const CHECK_MS = 20;
/** Following a pipe costs more than the rest of a launch, so a task that ends sooner is read once, at its end. */
const FOLLOW_AFTER_MS = 25;
/** Start-up says little of what a task needs. */
const FIRST_SAMPLE_MS = 500;

export interface TaskHost {
  readonly layout: StatePaths;
  readonly records: RecordWriter;
  wroteOutput(task: KeeperTask): void;
  writeFailed(): void;
  timedOut(task: KeeperTask): void;
  awaitsPhase(task: KeeperTask, phase: number): void;
  ended(task: KeeperTask, ending: Ending, slotIsClean: boolean): void;
}

/** One task's processes, from launch until none is left. */
export class KeeperTask {
  private readonly tree: ProcessTree;
  private readonly throttle: Throttle;
  private readonly meter: DemandMeter;
  private readonly captures = new Map<OutputStream, Capture>();
  private startedAtMs: number;
  private hasStarted = false;
  private exit: { readonly code: number | undefined; readonly agoMs: number } | undefined;
  private cause: Cause | undefined;
  private failure: string | undefined;
  private term: "no" | "due" | "sent" = "no";
  private killAtMs = Number.POSITIVE_INFINITY;
  private checkTimer: NodeJS.Timeout | undefined;
  private followTimer: NodeJS.Timeout | undefined;
  private timeoutTimer: NodeJS.Timeout | undefined;
  private peakMemoryBytes: number | undefined;

  constructor(
    private readonly host: TaskHost,
    public key: string,
    public record: KeeperRecord,
    readonly slot: Slot,
  ) {
    this.startedAtMs = monotonicMs() - ageMsOf(record);
    this.tree = treeOf(record.terms, slot.shell, slot instanceof AdoptedSlot);
    this.throttle = new Throttle(record.terms.cpuGroup, () => this.tree.members());
    this.meter = new DemandMeter(this.startedAtMs);
    this.cause = record.cause;
  }

  /** `launch` is called once the output can be captured. Without it, the task is an adopted one. */
  watch(launch?: () => void, continuesOutput = launch === undefined): void {
    this.watchTimeout();
    if (this.cause) this.askToEnd(this.record.terms.graceMs, false);
    this.slot.watch({
      ready: () => {
        try {
          for (const stream of STREAMS) this.capture(stream, continuesOutput);
          launch?.();
          this.followTimer = setTimeout(() => this.followOutput(), FOLLOW_AFTER_MS);
        } catch (error) {
          if (!launch) return;
          this.failure = messageOf(error);
          this.exited(undefined, 0);
        }
      },
      started: () => {
        this.hasStarted = true;
        this.applyThrottle();
      },
      awaits: (phase) => {
        // An adopted task tells its whole story again.
        if (phase <= (this.record.phase ?? -1)) return this.slot.begin(phase);
        this.amend({ awaitedPhase: phase });
        this.host.awaitsPhase(this, phase);
      },
      exited: (code, agoMs) => {
        if (!this.hasStarted && launch) this.failure ??= "the node could not set up its process";
        // No keeper was there to stop it in time.
        if (agoMs > 0 && this.msUntilTimeout(this.ranMs - agoMs) === 0) this.cause ??= "timed-out";
        this.exited(code, agoMs);
      },
    });
  }

  stop(cause: Cause, graceMs: number, signal: boolean): void {
    if (!this.cause && !this.exit) {
      this.cause = cause;
      this.amend({ cause });
    }
    this.askToEnd(graceMs, signal);
  }

  limitCpu(cpuMillis: number | undefined): void {
    const { record, ranMs } = this;
    const forgoneMs = record.assignment && forgoneMsAt(record.assignment, record, ranMs);
    this.amend({ throttledToMillis: cpuMillis ?? null, throttledAtMs: ranMs, forgoneMs });
    this.watchTimeout();
    this.applyThrottle();
  }

  beginPhase(phase: number): void {
    if (phase !== this.record.awaitedPhase || this.cause) return;
    this.amend({ phase });
    this.slot.begin(phase);
  }

  /** Goes on under another key, and gives the ending of the stay so far. */
  rename(key: string, record: KeeperRecord): Ending {
    const ranMs = this.ranMs;
    this.key = key;
    this.record = record;
    this.startedAtMs = monotonicMs();
    this.watchTimeout();
    for (const [stream, capture] of this.captures) capture.switchTo(this.writerFor(stream));
    return { cause: "migrated", ranMs };
  }

  measure(everyProcess: () => ProcessInfo[]): Use | undefined {
    if (!this.hasStarted || this.ranMs < FIRST_SAMPLE_MS) return undefined;
    // The kernel kills one process only, and the rest would carry on without its work.
    if (this.tree.memoryKill()) this.stop("out-of-memory", 0, false);
    this.throttle.hold();
    const members = this.tree.members(everyProcess);
    const memoryBytes = this.tree.memoryBytes(members);
    this.peakMemoryBytes = Math.max(this.peakMemoryBytes ?? 0, memoryBytes);
    return { cpuMillis: this.meter.sample(members, monotonicMs()), memoryBytes };
  }

  private get ranMs(): number {
    return Math.max(0, Math.round(monotonicMs() - this.startedAtMs - (this.exit?.agoMs ?? 0)));
  }

  private amend(change: RecordChange): void {
    this.record = { ...this.record, ...change };
    this.host.records.amend(this.key, change);
  }

  private msUntilTimeout(ranMs: number): number {
    const { record } = this;
    return record.assignment ? msUntilTimeout(record.assignment, record, ranMs) : Number.POSITIVE_INFINITY;
  }

  private watchTimeout(): void {
    clearTimeout(this.timeoutTimer);
    const delayMs = this.msUntilTimeout(this.ranMs);
    if (delayMs === Number.POSITIVE_INFINITY) return;
    const expire = (): void => {
      if (this.exit || this.cause) return;
      if (this.msUntilTimeout(this.ranMs) > 0) this.watchTimeout();
      else this.host.timedOut(this);
    };
    // A keeper that was held up first reads whether the task has ended meanwhile.
    this.timeoutTimer = setTimeout(() => setImmediate(expire), Math.min(delayMs, MAX_TIMER_MS));
  }

  /** A task that is to end needs its CPU back, to end cleanly. */
  private applyThrottle(): void {
    const isEnding = this.killAtMs < Number.POSITIVE_INFINITY;
    if (this.hasStarted) this.throttle.limitTo(isEnding ? undefined : (this.record.throttledToMillis ?? undefined));
  }

  private writerFor(stream: OutputStream): SegmentWriter {
    const capBytes = this.record.terms.outputCapBytes / STREAMS.length;
    return new SegmentWriter(this.host.layout.output(this.key), stream, capBytes, () => this.host.writeFailed());
  }

  private capture(stream: OutputStream, continues: boolean): void {
    const writer = this.writerFor(stream);
    if (continues) writer.continueStored();
    this.captures.set(stream, new Capture(this.slot.pipes[stream], writer));
  }

  private followOutput(): void {
    for (const capture of this.captures.values()) capture.follow(() => this.host.wroteOutput(this));
  }

  private exited(code: number | undefined, agoMs: number): void {
    if (this.exit) return;
    this.exit = { code, agoMs };
    // A wrapper shell dies of SIGTERM at once, while its child may still be saving a checkpoint.
    const { graceMs } = this.record.terms;
    this.askToEnd(this.cause ? graceMs : Math.min(graceMs, LEFTOVER_GRACE_MS), true);
  }

  private askToEnd(graceMs: number, signal: boolean): void {
    if (signal && this.term === "no") this.term = "due";
    this.killAtMs = Math.min(this.killAtMs, monotonicMs() + graceMs);
    if (graceMs > 0) this.applyThrottle();
    this.check();
  }

  private check(): void {
    clearTimeout(this.checkTimer);
    const isOverdue = monotonicMs() >= this.killAtMs;
    const hasWork = this.exit || isOverdue || this.term === "due";
    if (this.exit && (this.tree.dissolve() || !this.hasStarted)) {
      this.finish();
      return;
    }
    const members = this.hasStarted && hasWork ? this.tree.members() : [];
    const send = (signal: NodeJS.Signals): void => {
      this.slot.wake();
      for (const { pid } of members) attempt(() => process.kill(pid, signal));
    };
    if (isOverdue) send("SIGKILL");
    else if (this.term === "due" && this.hasStarted) {
      this.term = "sent";
      send("SIGTERM");
      send("SIGCONT");
    }
    this.checkTimer = setTimeout(() => this.check(), CHECK_MS);
  }

  private howItEnded(): Omit<Ending, "ranMs"> {
    const kill = this.tree.memoryKill();
    const { cause = kill && "out-of-memory" } = this;
    if (cause === "out-of-memory") return endingOfMemoryKill(kill, this.record);
    if (cause) return { cause };
    if (this.failure) return neverStarted(this.failure);
    if (this.hasStarted && this.exit?.code !== undefined) return { cause: "exited" };
    return { cause: "lost", detail: "the process that watched it was killed" };
  }

  private finish(): void {
    clearTimeout(this.followTimer);
    clearTimeout(this.timeoutTimer);
    const slotIsClean = Array.from(this.captures.values(), (capture) => capture.close()).every(Boolean);
    const waitedForCpuMs = this.slot.takeCpuMs();
    const ending: Ending = {
      exitCode: this.hasStarted ? this.exit?.code : undefined,
      ranMs: this.ranMs,
      // An adopted task has only its last sample.
      cpuMs: waitedForCpuMs === undefined ? this.meter.cpuMs || undefined : Math.max(waitedForCpuMs, this.meter.cpuMs),
      peakMemoryBytes: this.peakMemoryBytes,
      ...this.howItEnded(),
    };
    this.throttle.release();
    this.host.ended(this, ending, slotIsClean && !this.failure);
  }
}
