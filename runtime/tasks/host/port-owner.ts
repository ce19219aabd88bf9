import { readlinkSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { MARK_VARIABLE } from "../keeper/protocol.ts";
import { attempt, listIfThere, readIfThere } from "./files.ts";

const LISTEN_STATE = "0A";

/** A task's hold on a socket. */
export interface SocketOwner {
  readonly mark: string;
  /** /proc/PID/fd/N */
  readonly descriptor: string;
  readonly socket: string;
}

/**
 * The sockets that listen on a TCP port, named as in /proc/PID/fd. The kernel walks its whole table of connections for
 * this, which takes milliseconds even when it is empty.
 */
export async function listenersOn(port: number): Promise<string[]> {
  const tables = await Promise.all(
    ["tcp", "tcp6"].map((name) => readFile(`/proc/net/${name}`, "utf8").catch(() => "")),
  );
  const rows = tables.flatMap((table) => table.split("\n"));
  return rows.flatMap((row) => {
    const [, local = "", , state, , , , , , inode] = row.trim().split(/\s+/);
    return state === LISTEN_STATE && Number.parseInt(local.split(":")[1] ?? "", 16) === port ? `socket:[${inode}]` : [];
  });
}

/** By its cgroup if it can, as servers that set their title overwrite their environment. */
function markOf(pid: string): string | undefined {
  const inGroup = /.*\/haggle-(\w{8}-\w+\.\d+\.\d+\.\d+)(?:\/|$)/m.exec(readIfThere(`/proc/${pid}/cgroup`) ?? "");
  const variable = (): string | undefined =>
    readIfThere(`/proc/${pid}/environ`)
      ?.split("\0")
      .find((each) => each.startsWith(`${MARK_VARIABLE}=`));
  return inGroup?.[1] ?? variable()?.slice(MARK_VARIABLE.length + 1);
}

function targetOf(descriptor: string): string {
  return attempt(() => readlinkSync(descriptor)) ?? "";
}

export function isStillHeld({ descriptor, socket }: SocketOwner): boolean {
  return targetOf(descriptor) === socket;
}

/** Where tasks' processes hold any of the sockets. It reads all of /proc. */
export function ownersOf(sockets: readonly string[]): SocketOwner[] {
  // The agent may itself run as a task, whose mark is then on everything around it.
  const outer = markOf("self");
  return listIfThere("/proc").flatMap((pid) => {
    const mark = /^\d+$/.test(pid) ? markOf(pid) : undefined;
    if (mark === undefined || mark === outer) return [];
    return listIfThere(`/proc/${pid}/fd`).flatMap((fd) => {
      const descriptor = `/proc/${pid}/fd/${fd}`;
      const socket = targetOf(descriptor);
      return sockets.includes(socket) ? { mark, descriptor, socket } : [];
    });
  });
}
