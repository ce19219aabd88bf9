import { userInfo } from "node:os";
import type { CommandWork, TaskSpec } from "../../../protocol/spec/job.ts";
import type { Assignment } from "../../../protocol/stay.ts";
import type { CgroupHome } from "../host/cgroups.ts";
import { attempt, BASIC_PATH, isFolder } from "../host/files.ts";
import { deviceList } from "../host/gpus.ts";
import type { StatePaths } from "../host/state-paths.ts";
import type { TaskUser } from "../host/task-user.ts";
import { type LaunchSpec, MARK_VARIABLE, type TaskLimits } from "../keeper/protocol.ts";
import { checkCommand, checkSize, StartError } from "./start-checks.ts";

/** What every launch on this node has in common. */
export interface LaunchContext {
  readonly layout: StatePaths;
  readonly nodeName: string;
  readonly identity: string;
  readonly user: TaskUser | undefined;
  readonly cgroupHome: CgroupHome | undefined;
  /** Set if the keeper is to leave the agent's cgroup for this one. */
  readonly cgroup?: string;
  readonly limitMemory: boolean;
  hasGpus(): boolean;
  readonly outputCapBytes: number;
}

const agentUser = attempt(() => userInfo());

type BasicSpec = Pick<
  TaskSpec,
  "graceMs" | "onDisconnect" | "resources" | "opportunistic" | "hasSoftMemory" | "phases"
>;

/** When the node runs out of memory, work that reserved none dies first, and then work that has no limit. */
function oomScoreAdjOf({ opportunistic, resources, hasSoftMemory }: BasicSpec): number | undefined {
  if (opportunistic || resources.memoryBytes === 0) return 1_000;
  return hasSoftMemory ? 500 : undefined;
}

/** What commands and VMs share. `key` names the task's folders and cgroup. */
export function basicLaunch(
  context: LaunchContext,
  key: string,
  { spec }: { readonly spec: BasicSpec },
): Omit<LaunchSpec, "argv"> {
  const { layout, user, cgroupHome } = context;
  const workFolder = layout.workFolder(key);
  const mark = `${context.identity.slice(0, 8)}-${key}`;
  const name = user?.name ?? agentUser?.username;
  const home = user ? user.home : (process.env.HOME ?? agentUser?.homedir);
  const terms: TaskLimits = {
    graceMs: spec.graceMs,
    leased: spec.onDisconnect === "stop",
    outputCapBytes: context.outputCapBytes,
    cgroup: cgroupHome && { ...cgroupHome, path: `${cgroupHome.path}/haggle-${mark}` },
    cpuGroup: cgroupHome?.cpuPath
      ? { version: cgroupHome.version, path: `${cgroupHome.cpuPath}/haggle-${mark}` }
      : undefined,
    // A task of phases takes a core for each phase that computes.
    cpuWeightMillis: spec.phases ? Math.max(1_000, spec.resources.cpuMillis) : spec.resources.cpuMillis,
    oomScoreAdj: oomScoreAdjOf(spec),
    isBackground: spec.opportunistic,
    folders: [workFolder],
    mark,
  };
  return {
    terms,
    workdirs: [workFolder],
    account: user && { uid: user.uid, gid: user.gid },
    env: {
      PATH: (!user && process.env.PATH) || BASIC_PATH,
      HOME: home && isFolder(home) ? home : workFolder,
      LANG: process.env.LANG ?? "C.UTF-8",
      ...(name && { USER: name, LOGNAME: name }),
      [MARK_VARIABLE]: mark,
    },
  };
}

/** Throws a `StartError` if the command or its folder is missing. */
export function commandLaunch(
  context: LaunchContext,
  key: string,
  assignment: Assignment,
  work: CommandWork,
): LaunchSpec {
  const { stay, spec, devices } = assignment;
  const basic = basicLaunch(context, key, assignment);
  const checkpointFolder = context.layout.checkpointFolder(key);
  const env: Record<string, string> = {
    ...basic.env,
    ...work.env,
    [MARK_VARIABLE]: basic.terms.mark,
    HAGGLE_JOB: stay.job,
    HAGGLE_TASK_INDEX: String(stay.index),
    HAGGLE_ATTEMPT: String(stay.attempt),
    HAGGLE_NODE: context.nodeName,
    HAGGLE_CHECKPOINT_DIR: checkpointFolder,
    ...(spec.resources.memoryBytes > 0 && { HAGGLE_MEMORY_BYTES: String(Math.ceil(spec.resources.memoryBytes)) }),
    // CUDA would otherwise number the cards by speed, and not as nvidia-smi does.
    ...((context.hasGpus() || devices) && {
      CUDA_VISIBLE_DEVICES: deviceList(devices ?? []),
      CUDA_DEVICE_ORDER: "PCI_BUS_ID",
    }),
  };
  const { workdir } = work;
  const isRequired = workdir?.optional === false;
  const hasWorkdir = workdir !== undefined && isFolder(workdir.path);
  if (isRequired && !hasWorkdir) throw new StartError(`workdir ${workdir.path}: no such folder`);
  const workdirs = [...(workdir ? [workdir.path] : []), ...(isRequired ? [] : basic.workdirs)];
  const workdirWarning =
    workdir &&
    `haggle: cannot enter ${workdir.path} on ${context.nodeName}, so the task runs in a scratch folder that is removed when it ends`;
  for (const argv of [work.argv, ...(work.laterArgvs ?? [])]) checkSize(argv, env);
  checkCommand(work.argv[0] ?? "", env.PATH ?? "", hasWorkdir ? workdir.path : context.layout.workFolder(key));
  const isLimited =
    context.limitMemory && context.cgroupHome?.limitsMemory && !spec.hasSoftMemory && spec.resources.memoryBytes > 0;
  const terms: TaskLimits = {
    ...basic.terms,
    folders: [...basic.terms.folders, checkpointFolder],
    memoryLimitBytes: isLimited ? Math.ceil(spec.resources.memoryBytes) : undefined,
  };
  return { ...basic, argv: work.argv, laterArgvs: work.laterArgvs, env, workdirs, workdirWarning, terms };
}
