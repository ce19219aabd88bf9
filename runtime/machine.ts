import { isDeepStrictEqual } from "node:util";
import type { Runner } from "../agents/driver/runner.ts";
import { StayDriver } from "../agents/driver/stay-driver.ts";
import type { SyntheticHooks } from "../agents/driver/synthetic/hooks.ts";
import { SyntheticRunner } from "../agents/driver/synthetic/runner.ts";
import type { Cancel, Clock, Log } from "../agents/ports.ts";
import type { Machine, MachineDescription } from "../agents/roles.ts";
import { ClusterError } from "../protocol/errors.ts";
import { countableOf, type Resources } from "../protocol/resources.ts";
import type { Labels } from "../protocol/spec/constraints.ts";
import { DEFAULT_BANDWIDTH_BYTES_PER_SECOND } from "../protocol/spec/settings.ts";
import type { Assignment, StayId } from "../protocol/stay.ts";
import { MEBIBYTE } from "../protocol/units.ts";
import { NodeHealth } from "./health/node-health.ts";
import { detectCapacity } from "./tasks/host/capacity.ts";
import { findCgroupHome, foldersOfCgroup } from "./tasks/host/cgroups.ts";
import { watchGpus } from "./tasks/host/gpus.ts";
import { StateFolder } from "./tasks/host/state-folder.ts";
import { findTaskUser } from "./tasks/host/task-user.ts";
import { NO_OUTPUT, type OutputOffsets, type StayOutput } from "./tasks/output/store.ts";
import { KeeperHost } from "./tasks/runners/keeper-host.ts";
import { recoverStays } from "./tasks/runners/recovery.ts";
import { keeperRunners } from "./tasks/runners/registry.ts";
import { canStart } from "./tasks/runners/trial-start.ts";
import { findQemu } from "./tasks/runners/vm/command-line.ts";
import { checkKvm } from "./tasks/runners/vm/kvm.ts";
import type { Bulk } from "./tasks/transfer/bulk.ts";

export type { Bulk } from "./tasks/transfer/bulk.ts";

const DEFAULT_OUTPUT_CAP_BYTES = 128 * MEBIBYTE;
const CHECK_EVERY_MS = 5_000;
const MAX_RECENT_JOBS = 256;

export interface MachineOptions {
  /** This node's own folder, which is created. A second agent on the same folder is refused. */
  readonly stateDir: string;
  readonly nodeName: string;
  /** Recorded with the name, so that neither changes while the node has tasks. */
  readonly cell?: string;
  readonly logger: Log;
  readonly clock: Clock;
  readonly bulk: Bulk;
  /** What is left out is detected. */
  readonly capacity?: Partial<Resources>;
  readonly labels?: Labels;
  /** A user's name or number. Without it, tasks run as the agent's user. */
  readonly taskUser?: string;
  /** Kept of each stay's output, half for each stream. */
  readonly outputCapBytes?: number;
  /** How long the output of an ended stay is kept. */
  readonly retentionMs: number;
  /** Where this node listens for a VM that moves in. Default: loopback, which serves nodes of one machine only. */
  readonly advertiseHost?: string;
  /** The most that a VM's move may use, and the pace of a synthetic task's. */
  readonly bandwidthBytesPerSecond?: number;
  /** Kills a command that uses more memory than it requested. */
  readonly limitMemory: boolean;
  /** Default: the version that has the memory controller. */
  readonly cgroups?: "v1" | "v2" | "none";
  /** An existing cgroup, such as another systemd unit's, for the tasks and their keeper. Default: the agent's own. */
  readonly cgroup?: string;
  readonly synthetic?: SyntheticHooks;
  /** How often its size, disk and clock are checked. */
  readonly checkEveryMs?: number;
}

export interface LiveMachine extends Machine {
  /** Runs the synthetic tasks. A scenario can make it fail, slow down or change their use. */
  readonly synthetic: SyntheticRunner;
  /** What the user should know of this machine, as whole sentences. */
  readonly notices: readonly string[];
  /**
   * Up to 256 KiB of each stream, as soon as there is data or the stay has ended, or after `withinMs`.
   * Undefined if this node does not have the stay.
   */
  readOutput(stay: StayId, offsets: OutputOffsets, withinMs: number): Promise<StayOutput | undefined>;
  /** The last `bytes` of each stream, or fewer after a gap. `skippedBytes` counts all that comes before. */
  readTail(stay: StayId, bytes: number): Promise<StayOutput | undefined>;
  /** Called for each stay that ends having written something, and again if it is recovered before it is forgotten. */
  onOutputEnded(listener: (stay: StayId) => void): Cancel;
  /** Called when `describe` has changed: the machine was resized, fell sick or recovered. */
  onChange(listener: () => void): Cancel;
  /** Stops every command and VM with `shutdown`, and starts no more. Resolves when none is left and the agent knows. */
  stopAll(maxGraceMs?: number): Promise<void>;
  /** Lets go of the machine. Tasks run on, for the next agent to adopt. */
  close(): Promise<void>;
}

const detections = new Map<string | undefined, { readonly capacity: Resources; readonly atMs: number }>();

/** The many nodes of one process share a reading. */
function recentCapacity(cgroup: string | undefined, maxAgeMs: number): Resources {
  const last = detections.get(cgroup);
  if (last && performance.now() - last.atMs < maxAgeMs) return last.capacity;
  const capacity = detectCapacity("/", cgroup);
  detections.set(cgroup, { capacity, atMs: performance.now() });
  return capacity;
}

/** Starts no process until a real task needs one. */
export async function openMachine(options: MachineOptions): Promise<LiveMachine> {
  const user = options.taskUser === undefined ? undefined : findTaskUser(options.taskUser);
  const { cgroup, logger, clock, checkEveryMs = CHECK_EVERY_MS } = options;
  const { bandwidthBytesPerSecond = DEFAULT_BANDWIDTH_BYTES_PER_SECOND } = options;
  const cgroupHome = findCgroupHome(options.cgroups, cgroup);
  if (cgroup !== undefined && !cgroupHome) {
    const cause =
      foldersOfCgroup(cgroup).length > 0 ? "this agent may not make groups in it" : "there is no such group";
    throw new ClusterError(`cannot run tasks in the cgroup ${cgroup}: ${cause}`);
  }
  const state = await StateFolder.open(options.stateDir, { name: options.nodeName, cell: options.cell }, user);
  const { layout } = state;
  const gpuWatch = options.capacity?.countableMillis?.gpu === undefined ? await watchGpus(() => update()) : undefined;
  const health = new NodeHealth({
    layout,
    clock,
    logger,
    canStart: () => canStart(host),
    gpuProblem: () => gpuWatch?.current().problem,
    onChange: () => update(),
  });

  const read = (): MachineDescription => {
    const detected = recentCapacity(cgroup, checkEveryMs / 2);
    const gpus = gpuWatch?.current();
    const { problems } = health;
    return {
      capacity: {
        ...options.capacity,
        cpuMillis: options.capacity?.cpuMillis ?? detected.cpuMillis,
        memoryBytes: options.capacity?.memoryBytes ?? detected.memoryBytes,
        ...(gpus?.count && { countableMillis: { ...options.capacity?.countableMillis, gpu: gpus.count * 1000 } }),
      },
      labels: { ...(findQemu() && { qemu: "true" }), ...(gpus?.model && { model: gpus.model }), ...options.labels },
      ...(problems.length > 0 && { problems }),
    };
  };
  let description = read();
  let gpuNotice = gpuWatch?.current().notice;
  const listeners = new Set<() => void>();
  const update = (): void => {
    const notice = gpuWatch?.current().notice;
    if (notice && notice !== gpuNotice) logger.warn(notice);
    gpuNotice = notice;
    const next = read();
    if (isDeepStrictEqual(next, description)) return;
    description = next;
    for (const listener of listeners) listener();
  };

  const host: KeeperHost = new KeeperHost({
    ...options,
    layout,
    identity: state.identity,
    user,
    cgroupHome,
    faults: health,
    hasGpus: () => countableOf(description.capacity, "gpu") > 0,
    outputCapBytes: options.outputCapBytes ?? DEFAULT_OUTPUT_CAP_BYTES,
  });
  const synthetic = new SyntheticRunner(clock, { bandwidthTo: () => bandwidthBytesPerSecond, ...options.synthetic });
  const runners = { ...keeperRunners(host, options), synthetic };
  // Lets a reader of output learn that a forgotten stay simply had none.
  const recentSyntheticJobs = new Set<string>();
  const runnerFor = ({ stay, spec }: Assignment): Runner => {
    const runner = runners[spec.work.kind];
    if (runner === synthetic && recentSyntheticJobs.add(stay.job).size > MAX_RECENT_JOBS)
      recentSyntheticJobs.delete(recentSyntheticJobs.values().next().value ?? "");
    return runner;
  };
  const driver = new StayDriver(clock, runnerFor, [synthetic, host]);
  const isSynthetic = (stay: StayId): boolean =>
    recentSyntheticJobs.has(stay.job) || driver.assignmentOf(stay)?.spec.work.kind === "synthetic";

  const check = (): Promise<void> => {
    const checked = health.run();
    state.save();
    update();
    return checked;
  };
  const timer = setInterval(check, checkEveryMs).unref();
  const close = async (): Promise<void> => {
    clearInterval(timer);
    listeners.clear();
    health.close();
    gpuWatch?.close();
    await host.close(() => {
      driver.detach();
      synthetic.powerOff();
    });
    state.close();
  };
  try {
    await Promise.all([recoverStays(host, runners, driver), check()]);
  } catch (error) {
    await close();
    throw error;
  }

  const notices = gpuNotice ? [gpuNotice] : [];
  if (process.platform !== "linux") notices.push("Only synthetic tasks run here: commands and VMs need Linux.");
  else if (options.limitMemory && !cgroupHome?.limitsMemory) {
    notices.push("Memory is measured but not limited here: this agent may not create cgroups that limit memory.");
  }
  const kvm = findQemu() ? checkKvm(user) : undefined;
  if (kvm) notices.push(`${kvm.reason} ${kvm.advice}`);

  return {
    driver,
    identity: state.identity,
    synthetic,
    notices,
    describe: () => description,
    isDrained: () => state.drained,
    setDrained: (drained) => state.setDrained(drained),
    readOutput: async (stay, offsets, withinMs) =>
      isSynthetic(stay) ? NO_OUTPUT : host.output.read(stay, offsets, withinMs),
    readTail: (stay, bytes) => host.output.readTail(stay, bytes),
    onOutputEnded: (listener) => host.output.onEnded(listener),
    onChange: (listener) => {
      listeners.add(listener);
      return () => void listeners.delete(listener);
    },
    stopAll: (maxGraceMs = Number.POSITIVE_INFINITY) => host.stopAll(maxGraceMs),
    close,
  };
}
