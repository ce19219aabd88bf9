import { existsSync } from "node:fs";
import { userInfo } from "node:os";
import type { CommandWork } from "../../protocol/job.ts";
import type { Assignment } from "../../protocol/stay.ts";
import type { CgroupHome } from "./cgroups.ts";
import { attempt, BASIC_PATH, candidatesFor, isExecutable, isFolder } from "./files.ts";
import { deviceList } from "./gpus.ts";
import { type Launch, MARK_VARIABLE, type Terms } from "./keeper/protocol.ts";
import type { Layout } from "./layout.ts";
import type { TaskUser } from "./task-user.ts";

/** What every launch on this node has in common. */
export interface Site {
  readonly layout: Layout;
  readonly nodeName: string;
  readonly identity: string;
  readonly user: TaskUser | undefined;
  readonly cgroupHome: CgroupHome | undefined;
  /** Set if the keeper is to leave the agent's cgroup for this one. */
  readonly cgroup?: string;
  readonly limitMemory: boolean;
  readonly hasGpus: boolean;
  readonly outputCapBytes: number;
}

/** The task cannot run on this node. */
export class StartError extends Error {
  constructor(
    message: string,
    readonly exitCode?: number,
  ) {
    super(message);
  }
}

const agentUser = attempt(() => userInfo());

/** What commands and VMs share. `key` names the task's folders and cgroup. */
export function basicLaunch(site: Site, key: string, { spec }: Assignment): Omit<Launch, "argv"> {
  const { layout, user, cgroupHome } = site;
  const workFolder = layout.workFolder(key);
  const mark = `${site.identity.slice(0, 8)}-${key}`;
  const name = user?.name ?? agentUser?.username;
  const home = user ? user.home : (process.env.HOME ?? agentUser?.homedir);
  const terms: Terms = {
    graceMs: spec.graceMs,
    leased: spec.onDisconnect === "stop",
    outputCapBytes: site.outputCapBytes,
    cgroup: cgroupHome && { ...cgroupHome, path: `${cgroupHome.path}/haggle-${mark}` },
    cpuGroup: cgroupHome?.cpuPath
      ? { version: cgroupHome.version, path: `${cgroupHome.cpuPath}/haggle-${mark}` }
      : undefined,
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

function checkCommand(command: string, path: string, cwd: string): void {
  const candidates = candidatesFor(command, path, cwd);
  if (candidates.some(isExecutable)) return;
  if (candidates.some(existsSync)) throw new StartError(`${command}: not an executable file`, 126);
  throw new StartError(`${command}: command not found`, 127);
}

/** Throws a `StartError` if the command or its folder is missing. */
export function commandLaunch(site: Site, key: string, assignment: Assignment, work: CommandWork): Launch {
  const { stay, spec, devices } = assignment;
  const basic = basicLaunch(site, key, assignment);
  const checkpointFolder = site.layout.checkpointFolder(key);
  const env: Record<string, string> = {
    ...basic.env,
    ...work.env,
    [MARK_VARIABLE]: basic.terms.mark,
    HAGGLE_JOB: stay.job,
    HAGGLE_TASK_INDEX: String(stay.index),
    HAGGLE_ATTEMPT: String(stay.attempt),
    HAGGLE_NODE: site.nodeName,
    HAGGLE_CHECKPOINT_DIR: checkpointFolder,
    ...(spec.resources.memoryBytes > 0 && { HAGGLE_MEMORY_BYTES: String(Math.ceil(spec.resources.memoryBytes)) }),
    // CUDA would otherwise number the cards by speed, and not as nvidia-smi does.
    ...((site.hasGpus || devices) && {
      CUDA_VISIBLE_DEVICES: deviceList(devices ?? []),
      CUDA_DEVICE_ORDER: "PCI_BUS_ID",
    }),
  };
  const { workdir } = work;
  const asked = workdir && isFolder(workdir.path) ? [workdir.path] : [];
  const isRequired = workdir?.optional === false;
  if (isRequired && asked.length === 0) throw new StartError(`workdir ${workdir.path}: no such folder`);
  const workdirs = isRequired ? asked : [...asked, ...basic.workdirs];
  checkCommand(work.argv[0] ?? "", env.PATH ?? "", workdirs[0] ?? "/");
  const isLimited =
    site.limitMemory && site.cgroupHome?.limitsMemory && !spec.hasSoftMemory && spec.resources.memoryBytes > 0;
  const terms: Terms = {
    ...basic.terms,
    folders: [...basic.terms.folders, checkpointFolder],
    memoryLimitBytes: isLimited ? Math.ceil(spec.resources.memoryBytes) : undefined,
  };
  return { ...basic, argv: work.argv, laterArgvs: work.laterArgvs, env, workdirs, terms };
}
