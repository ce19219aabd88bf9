import { readlinkSync } from "node:fs";
import { attempt, listIfThere, readIfThere } from "./files.ts";
import { MARK_VARIABLE } from "./keeper/protocol.ts";

const LISTEN_STATE = "0A";

/** The sockets that listen on a TCP port, named as in /proc/PID/fd. */
export function listenersOn(port: number): string[] {
  const rows = ["tcp", "tcp6"].flatMap((table) => readIfThere(`/proc/net/${table}`)?.split("\n") ?? []);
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

/** The marks of the tasks whose processes hold any of the sockets. It reads all of /proc. */
export function tasksHolding(sockets: readonly string[]): string[] {
  const holds = (pid: string): boolean =>
    listIfThere(`/proc/${pid}/fd`).some((fd) =>
      sockets.includes(attempt(() => readlinkSync(`/proc/${pid}/fd/${fd}`)) ?? ""),
    );
  // The agent may itself run as a task, whose mark is then on everything around it.
  const outer = markOf("self");
  return listIfThere("/proc").flatMap((pid) => {
    const mark = /^\d+$/.test(pid) ? markOf(pid) : undefined;
    return mark !== undefined && mark !== outer && holds(pid) ? mark : [];
  });
}
