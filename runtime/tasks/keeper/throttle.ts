import { existsSync, mkdirSync, rmdirSync, writeFileSync } from "node:fs";
import { type CpuGroup, setCpuWeight } from "../host/cgroups.ts";
import { attempt } from "../host/files.ts";
import type { ProcessInfo } from "./processes.ts";
import { monotonicMs, type TaskLimits } from "./protocol.ts";

const PERIOD_MS = 100;
/** The kernel takes no smaller quota. */
const MIN_QUOTA_MICROS = 1_000;
/** Under v2, anything less would weigh no more than an opportunistic task. */
const MIN_WEIGHT_MILLIS = 20;
/** A task that forks faster than it can be listed is caught at the next measurement. */
const MAX_SWEEPS = 8;

function set({ path }: CpuGroup, file: string, value: string | number): void {
  writeFileSync(`${path}/${file}`, String(value), { flag: "r+" });
}

/** Gives the group its weight, and returns the file to which a process writes 0 to enter it. */
export function createCpuGroup(group: CpuGroup, { isBackground, cpuWeightMillis = 1_000 }: TaskLimits): string {
  mkdirSync(group.path, { recursive: true });
  setCpuWeight(group, isBackground ? 0 : Math.max(MIN_WEIGHT_MILLIS, cpuWeightMillis));
  return `${group.path}/${group.version === "v1" ? "tasks" : "cgroup.procs"}`;
}

function setQuota(group: CpuGroup, cpuMillis: number | undefined): void {
  const micros = cpuMillis === undefined ? undefined : Math.max(MIN_QUOTA_MICROS, Math.round(cpuMillis * PERIOD_MS));
  if (group.version === "v1") set(group, "cpu.cfs_quota_us", micros ?? -1);
  else set(group, "cpu.max", `${micros ?? "max"} ${PERIOD_MS * 1000}`);
}

/** Holds a task to an amount of CPU: by its cgroup's quota, or else by stopping and continuing its processes. */
export class Throttle {
  private cpuMillis: number | undefined;
  private dutyTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly group: CpuGroup | undefined,
    private readonly members: () => ProcessInfo[],
  ) {}

  /** 0 suspends the task, and undefined lifts the limit. */
  limitTo(cpuMillis: number | undefined): void {
    if (cpuMillis === undefined && this.cpuMillis === undefined) return;
    this.cpuMillis = cpuMillis;
    clearInterval(this.dutyTimer);
    if (cpuMillis === 0) {
      this.hold();
      return;
    }
    const hasQuota = this.applyQuota(cpuMillis);
    this.signal("SIGCONT");
    if (cpuMillis !== undefined && !hasQuota) this.cycle(cpuMillis);
  }

  /** Stops again whatever a suspended task has running. */
  hold(): void {
    if (this.cpuMillis === 0) this.signal("SIGSTOP");
  }

  release(): void {
    clearInterval(this.dutyTimer);
    const { group } = this;
    if (group?.version === "v1" && existsSync(group.path)) attempt(() => rmdirSync(group.path));
  }

  private applyQuota(cpuMillis: number | undefined): boolean {
    const { group } = this;
    if (!group) return false;
    const apply = (): boolean => {
      // Under v1 the CPU has a tree of its own, which a task that 0.1.0 launched has not entered.
      if (group.version === "v1") {
        mkdirSync(group.path, { recursive: true });
        this.forEachMember((pid) => set(group, "cgroup.procs", pid));
      }
      setQuota(group, cpuMillis);
      return true;
    };
    return attempt(apply) ?? false;
  }

  /** The task runs while it has credit, which grows at its limit and falls by what it uses. */
  private cycle(cpuMillis: number): void {
    const usedMs = (): number => this.members().reduce((sum, { cpuMs }) => sum + cpuMs, 0);
    let last = { atMs: monotonicMs(), usedMs: usedMs() };
    let creditMs = 0;
    let isStopped = false;
    this.dutyTimer = setInterval(() => {
      const now = { atMs: monotonicMs(), usedMs: usedMs() };
      const earnedMs = (cpuMillis * (now.atMs - last.atMs)) / 1000;
      creditMs = Math.min(earnedMs, creditMs + earnedMs - Math.max(0, now.usedMs - last.usedMs));
      last = now;
      if (isStopped === creditMs < 0) return;
      isStopped = !isStopped;
      this.signal(isStopped ? "SIGSTOP" : "SIGCONT");
    }, PERIOD_MS);
  }

  private signal(name: NodeJS.Signals): void {
    this.forEachMember((pid) => process.kill(pid, name));
  }

  /** Also those that are forked meanwhile. */
  private forEachMember(act: (pid: number) => void): void {
    const reached = new Set<number>();
    for (let sweep = 0; sweep < MAX_SWEEPS; sweep++) {
      const rest = this.members().filter(({ pid }) => !reached.has(pid));
      if (rest.length === 0) return;
      for (const { pid } of rest) {
        reached.add(pid);
        attempt(() => act(pid));
      }
    }
  }
}
