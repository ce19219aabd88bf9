import { spawnSync } from "node:child_process";
import { closeSync, constants, existsSync, openSync, statSync } from "node:fs";
import { attempt, findProgram } from "../../host/files.ts";
import type { TaskUser } from "../../host/task-user.ts";
import type { Account } from "../../keeper/protocol.ts";

const KVM_DEVICE = "/dev/kvm";
const GROUP_READ_WRITE = constants.S_IRGRP | constants.S_IWGRP;

/** Whole sentences. */
export interface KvmProblem {
  readonly reason: string;
  readonly advice: string;
}

/**
 * Distributions keep the device for the group `kvm`. QEMU alone gets that group, beside the task user's own, so that
 * commands do not. Root's group opens far more than KVM, and is never given.
 */
export function vmAccount({ uid, gid }: Account, device = KVM_DEVICE): Account {
  const found = attempt(() => statSync(device));
  const isForGroup = found && found.gid !== 0 && (found.mode & GROUP_READ_WRITE) === GROUP_READ_WRITE;
  return { uid, gid: isForGroup ? found.gid : gid };
}

/** Tries it, as modes do not show ACLs, security modules or a container's device rules. */
function canOpen(user: TaskUser | undefined, device: string): boolean {
  if (!user) return attempt(() => closeSync(openSync(device, "r+")) ?? true) ?? false;
  const { uid, gid } = vmAccount(user, device);
  const argv = [`--reuid=${uid}`, `--regid=${gid}`, "--init-groups", "/bin/sh", "-c", 'exec 3<>"$0"', device];
  return spawnSync(findProgram("setpriv") ?? "setpriv", argv, { stdio: "ignore" }).status === 0;
}

/** Why the VMs of `user`, or else of the agent's user, would be emulated here. Undefined if they get KVM. */
export function checkKvm(user: TaskUser | undefined, device = KVM_DEVICE): KvmProblem | undefined {
  const problem = (cause: string, advice: string): KvmProblem => ({
    reason: `VMs are emulated here, which is slow: ${cause}.`,
    advice,
  });
  if (process.arch !== "x64")
    return problem(`guests are x86-64, and this machine is ${process.arch}`, "Run them on x86-64 nodes.");
  if (!existsSync(device)) {
    const advice = "Turn on virtualization in the firmware or the hypervisor, or pass the device to the container.";
    return problem(`there is no ${device}`, advice);
  }
  if (canOpen(user, device)) return undefined;
  const advice = `Give it to the group kvm with mode 0660${user ? "" : ", and add the user to that group"}.`;
  return problem(`${user ? `the user ${user.name}` : "this user"} cannot open ${device}`, advice);
}
