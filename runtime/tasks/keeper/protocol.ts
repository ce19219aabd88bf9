import type { Assignment, Ending } from "../../../protocol/stay.ts";
import type { CgroupHome, CpuGroup } from "../host/cgroups.ts";

// Lines of JSON between a node agent and its keeper. A keeper can outlive an upgrade of the agent, so fields are
// only ever added. The keeper loads no library: it must start quickly and stay small.

/** An agent replaces a keeper of an earlier version, and refuses one of a later. 0.1.0 has version 1. */
export const KEEPER_VERSION = 2;

export interface Account {
  readonly uid: number;
  readonly gid: number;
}

/** What the keeper must know of a task for as long as it runs. */
export interface TaskLimits {
  readonly graceMs: number;
  /** It is killed when the lease runs out. */
  readonly leased: boolean;
  readonly outputCapBytes: number;
  /** With the path of the task's own group. */
  readonly cgroup?: CgroupHome;
  readonly memoryLimitBytes?: number;
  readonly cpuGroup?: CpuGroup;
  /** Its weight when tasks compete for the CPU, as the amount that it requested. */
  readonly cpuWeightMillis?: number;
  /** The higher it is, the sooner the kernel kills the task when the node runs out of memory. */
  readonly oomScoreAdj?: number;
  /** It gets only the CPU that others leave. */
  readonly isBackground?: boolean;
  /** The task's own folders. The keeper creates those that are missing. */
  readonly folders: readonly string[];
  /** The value of `MARK_VARIABLE`. */
  readonly mark: string;
}

/** In every task's environment. Without cgroups, it gives away the processes that left their session. */
export const MARK_VARIABLE = "HAGGLE_STAY";

export interface LaunchSpec {
  readonly argv: readonly string[];
  /** Makes it a task of phases, `argv` and then these, each of which waits for `begin`. */
  readonly laterArgvs?: readonly (readonly string[])[];
  readonly env: Readonly<Record<string, string>>;
  /** It runs in the first that it may enter. */
  readonly workdirs: readonly string[];
  /** Written to its standard error if that is not the first. */
  readonly workdirWarning?: string;
  readonly account?: Account;
  readonly terms: TaskLimits;
  /** For a stay that goes on from its checkpoint: its times so far. Its output is continued. */
  readonly resumes?: { readonly ranMs: number; readonly forgoneMs: number };
}

export type Cause = Ending["cause"];

/** Each is harmless when repeated. */
export type KeeperRequest =
  /** Without an assignment it is an arrival or a check, which dies with the agent's connection unless it is renamed. */
  | { readonly type: "launch"; readonly key: string; readonly launch: LaunchSpec; readonly assignment?: Assignment }
  /** The first cause and the earliest deadline count. Without `signal`, the agent has its own way to ask. */
  | {
      readonly type: "stop";
      readonly key: string;
      readonly cause: Cause;
      readonly graceMs: number;
      readonly signal: boolean;
    }
  /** The processes go on as another stay. The old one ends with `migrated`. */
  | { readonly type: "rename"; readonly key: string; readonly from: string; readonly assignment: Assignment }
  | { readonly type: "throttle"; readonly key: string; readonly cpuMillis?: number }
  | { readonly type: "begin"; readonly key: string; readonly phase: number }
  /** By `monotonicMs`, so that time spent on the way does not lengthen the lease. */
  | { readonly type: "lease"; readonly endsAtMs: number }
  | { readonly type: "ping" }
  /** It exits, and leaves its tasks running for the next keeper. */
  | { readonly type: "exit" };

export type TaskRequest = Extract<KeeperRequest, { key: string }>;

export interface Use {
  readonly cpuMillis: number;
  readonly memoryBytes: number;
}

export type KeeperEvent =
  /** First on each connection. From here on, the records are complete and every change is announced. */
  | { readonly type: "ready"; readonly version: number }
  | { readonly type: "pong" }
  /** The keeper is stopping it. A VM is not signalled, so that the agent can press its power button. */
  | { readonly type: "timed-out"; readonly key: string }
  | { readonly type: "renamed"; readonly key: string }
  | { readonly type: "awaits"; readonly key: string; readonly phase: number }
  | { readonly type: "output"; readonly keys: readonly string[] }
  /** The disk has refused some task's output. */
  | { readonly type: "write-failed" }
  | { readonly type: "measured"; readonly uses: readonly (readonly [key: string, use: Use])[] }
  /** Repeated for as long as the ending cannot be written to the record. */
  | { readonly type: "ended"; readonly key: string; readonly ending: Ending };

/** For a task that could not be started by a fault of the node's own. */
export function neverStarted(detail: string): Ending {
  return { cause: "lost", neverStarted: true, detail, ranMs: 0 };
}

/** The same in every process of this machine, until it reboots. */
export function monotonicMs(): number {
  return Number(process.hrtime.bigint() / 1000n) / 1000;
}
