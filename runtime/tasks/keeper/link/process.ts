import { spawn } from "node:child_process";
import { closeSync, openSync, statSync } from "node:fs";
import { createRequire } from "node:module";
import type { Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { moveToCgroup, prioritize } from "../../host/cgroups.ts";
import { attempt, listIfThere, readIfThere } from "../../host/files.ts";
import { connectIfServed, sendLine } from "../../host/sockets.ts";
import { PRIVATE_FILE, type StatePaths } from "../../host/state-paths.ts";
import type { LaunchContext } from "../../runners/launch.ts";

const CONNECT_POLL_MS = 10;
const START_WITHIN_POLLS = 2_000;
/** Captures the state folder. The keeper of 0.1.0 is in `drivers`. */
const KEEPER_COMMAND_LINE = /\/(?:tasks|drivers)\/keeper\/main\.js\0([^\0]+)\0/;

/** Starts a keeper and connects to it. Throws if it does not come up. */
export async function startKeeper(
  { layout, cgroup, cgroupHome }: LaunchContext,
  leaseEndsAtMs: number,
): Promise<Socket> {
  const { stateDir, keeperLog, keeperSocket } = layout;
  const main = createRequire(import.meta.url).resolve("#keeper");
  const log = attempt(() => openSync(keeperLog, "a", PRIVATE_FILE));
  const keeper = spawn(process.execPath, ["--max-semi-space-size=1", main, stateDir, String(leaseEndsAtMs)], {
    cwd: "/",
    env: { PATH: process.env.PATH },
    detached: true,
    stdio: ["ignore", "ignore", log ?? "ignore"],
  });
  if (log !== undefined) closeSync(log);
  let failure: string | undefined;
  keeper.on("error", ({ message }) => {
    failure = message;
  });
  keeper.unref();
  keeper.on("exit", () => {
    failure = `it exited; see ${keeperLog}`;
  });
  try {
    if (keeper.pid !== undefined) {
      if (cgroup !== undefined) moveToCgroup(cgroup, keeper.pid);
      prioritize(cgroupHome, keeper.pid);
    }
    for (let polls = 0; polls < START_WITHIN_POLLS; polls++) {
      await sleep(CONNECT_POLL_MS);
      const socket = await connectIfServed(keeperSocket);
      if (socket) return socket;
      if (failure) break;
    }
    throw new Error(failure ?? "it hangs");
  } catch (error) {
    keeper.kill("SIGKILL");
    throw error;
  }
}

/** Has a keeper exit and leave its tasks running. Unlike a signal, this never catches it with output in hand. */
export function dismissKeeper(socket: Socket, version: number): void {
  // Version 1 has no such request, but exits on a line that is not JSON.
  if (version === 1) socket.write("replaced by a later release\n");
  else sendLine(socket, { type: "exit" });
}

/** The keeper of this very folder, and not of one that has the same path in some container. */
export function findKeeperPid({ stateDir }: StatePaths): number | undefined {
  const identityOf = (path: string): string | undefined =>
    attempt(() => {
      const { dev, ino } = statSync(path, { bigint: true });
      return `${dev}:${ino}`;
    });
  const own = identityOf(stateDir);
  const isKeeper = (pid: number): boolean => {
    const [, folder] = readIfThere(`/proc/${pid}/cmdline`)?.match(KEEPER_COMMAND_LINE) ?? [];
    if (folder === undefined || attempt(() => statSync(`/proc/${pid}`).uid) !== process.getuid?.()) return false;
    return identityOf(`/proc/${pid}/root${folder}`) === own;
  };
  return own === undefined ? undefined : listIfThere("/proc").map(Number).filter(Boolean).find(isKeeper);
}

/** By a signal or a debugger. */
export function isStopped(pid: number): boolean {
  return /^State:\s+t/im.test(readIfThere(`/proc/${pid}/status`) ?? "");
}
