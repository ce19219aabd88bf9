import { listIfThere, readIfThere } from "../host/files.ts";

/** The unit of times in /proc, which Linux fixes at 1/100 s for programs. */
const TICK_MS = 10;

/** With the boot id, this names one process for ever. A pid alone comes round again. */
export interface ProcessId {
  readonly pid: number;
  readonly startTicks: number;
}

export interface ProcessInfo extends ProcessId {
  readonly parent: number;
  readonly session: number;
  /** With that of the children that it has waited for. */
  readonly cpuMs: number;
  readonly childCpuMs: number;
  /** Dead, and not yet waited for. */
  readonly zombie: boolean;
}

export function readBootId(): string {
  return readIfThere("/proc/sys/kernel/random/boot_id")?.trim() ?? "";
}

/** The name in brackets may hold any character. */
function parseProcess(stat: string): ProcessInfo {
  const fields = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
  const field = (numberInManual: number): number => Number(fields[numberInManual - 3]);
  const childCpuMs = (field(16) + field(17)) * TICK_MS;
  return {
    pid: Number.parseInt(stat, 10),
    startTicks: field(22),
    parent: field(4),
    session: field(6),
    cpuMs: (field(14) + field(15)) * TICK_MS + childCpuMs,
    childCpuMs,
    // A process whose first thread has ended shows as a zombie while its other threads run on.
    zombie: (fields[0] === "Z" || fields[0] === "X") && field(20) <= 1,
  };
}

export function readProcess(pid: number): ProcessInfo | undefined {
  const stat = readIfThere(`/proc/${pid}/stat`);
  return stat ? parseProcess(stat) : undefined;
}

export function isAlive({ pid, startTicks }: ProcessId): boolean {
  const found = readProcess(pid);
  return found?.startTicks === startTicks && !found.zombie;
}

export function readProcesses(pids: readonly number[]): ProcessInfo[] {
  return pids.flatMap((pid) => readProcess(pid) ?? []).filter(({ zombie }) => !zombie);
}

export function listProcesses(fromPid = 1): ProcessInfo[] {
  return readProcesses(
    listIfThere("/proc")
      .map(Number)
      .filter((pid) => pid >= fromPid),
  );
}

export function newestPid(): number {
  return Number(readIfThere("/proc/loadavg")?.split(" ")[4]);
}
