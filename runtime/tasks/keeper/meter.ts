import { listIfThere, readIfThere } from "../host/files.ts";
import type { ProcessInfo } from "./processes.ts";

/** A step in demand shows by two thirds after this long. */
const SMOOTHING_MS = 5_000;

/** Measures CPU demand: the time that a task's threads ran, plus the time that they waited for a core. */
export class DemandMeter {
  /** What its processes had used at the last sample. */
  cpuMs = 0;
  private waitMsByThread = new Map<string, number>();
  private smoothedMillis: number | undefined;

  constructor(private sampledAtMs: number) {}

  /** In thousandths of a core. */
  sample(members: readonly ProcessInfo[], nowMs: number): number {
    const cpuMs = members.reduce((sum, member) => sum + member.cpuMs, 0);
    // The sum falls when an orphan ends, as nobody in the tree inherits its time.
    const wantedMs = Math.max(0, cpuMs - this.cpuMs) + this.newWaitMs(members);
    const elapsedMs = nowMs - this.sampledAtMs;
    const millis = (1000 * wantedMs) / elapsedMs;
    const previous = this.smoothedMillis ?? millis;
    this.smoothedMillis = millis + (previous - millis) * Math.exp(-elapsedMs / SMOOTHING_MS);
    this.cpuMs = cpuMs;
    this.sampledAtMs = nowMs;
    return Math.round(this.smoothedMillis);
  }

  private newWaitMs(members: readonly ProcessInfo[]): number {
    const before = this.waitMsByThread;
    this.waitMsByThread = new Map();
    let sumMs = 0;
    for (const { pid } of members) {
      for (const thread of listIfThere(`/proc/${pid}/task`)) {
        const waitMs = Number(readIfThere(`/proc/${pid}/task/${thread}/schedstat`)?.split(" ")[1] ?? 0) / 1e6;
        this.waitMsByThread.set(thread, waitMs);
        sumMs += Math.max(0, waitMs - (before.get(thread) ?? 0));
      }
    }
    return sumMs;
  }
}
