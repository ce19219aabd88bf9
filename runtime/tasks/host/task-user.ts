import { spawnSync } from "node:child_process";
import { realpathSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { ClusterError, InputError } from "../../../protocol/errors.ts";
import { findProgram } from "./files.ts";

export interface TaskUser {
  readonly name: string;
  readonly uid: number;
  readonly gid: number;
  readonly home: string;
}

/** Undefined if it is the agent's own user, so that there is nothing to switch. */
export function findTaskUser(nameOrId: string): TaskUser | undefined {
  const { stdout } = spawnSync(findProgram("getent") ?? "getent", ["passwd", "--", nameOrId], { encoding: "utf8" });
  const [name, , uid, gid, , home] = (stdout ?? "").split(":");
  if (!name || home === undefined) {
    throw new InputError(`task user: this machine has no user ${JSON.stringify(nameOrId)}`);
  }
  if (Number(uid) === process.getuid?.()) return undefined;
  if (process.getuid?.() !== 0) {
    throw new InputError(`task user: only an agent that runs as root can run tasks as ${name}`);
  }
  if (!findProgram("setpriv")) throw new ClusterError(`running tasks as ${name} needs setpriv, from util-linux`);
  return { name, uid: Number(uid), gid: Number(gid), home };
}

/** Whether the modes of `folder` and those above it let the user pass. */
export function canReach(user: TaskUser, folder: string): boolean {
  for (let path = realpathSync(folder); path !== "/"; path = dirname(path)) {
    const { uid, gid, mode } = statSync(path);
    const searchBit = uid === user.uid ? 0o100 : gid === user.gid ? 0o010 : 0o001;
    if ((mode & searchBit) === 0) return false;
  }
  return true;
}
