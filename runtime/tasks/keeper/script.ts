import { randomUUID } from "node:crypto";
import { findProgram } from "../host/files.ts";
import { invocationOf } from "./environment.ts";
import type { LaunchSpec } from "./protocol.ts";

// The shell code that a slot runs. It travels on a private socket, so no secret shows in a command line.
// Descriptors: 1 tells the keeper, and 3 is the status file, which tells a later keeper the same. The keeper
// empties it once the ending is on record.

export interface SlotPipes {
  readonly stdout: string;
  readonly stderr: string;
  /** A task of phases reads here which one it may begin. */
  readonly gate: string;
}

/** A slot whose keeper has died holds on to its task's last output for this long, until the next keeper comes. */
const LINGER_SECONDS = 24 * 60 * 60;
/** Follows the exit code when the slot got SIGTERM and its keeper is gone: everything is being shut down. */
export const SWEPT_AWAY = "swept";

/** The task could start on no node. Any other error in a launch is this node's fault. */
export class TaskFault extends Error {}

const tools = new Map<string, string>();

function toolPath(name: string): string {
  const path = tools.get(name) ?? findProgram(name);
  if (!path) throw new Error(`this node lacks the program ${name}`);
  tools.set(name, path);
  return path;
}

function tool(name: string): string {
  return quote(toolPath(name));
}

function quote(text: string): string {
  if (text.includes("\0")) throw new TaskFault("an argument or variable contains a NUL character");
  return `'${text.replaceAll("'", `'\\''`)}'`;
}

/**
 * The slot holds both pipes open for reading, so that a task outlives its keeper instead of getting SIGPIPE. Its traps
 * are for tasks that signal their whole process group.
 */
export function setupScript(pipes: SlotPipes, statusFile: string): string {
  const [stdout, stderr] = [quote(pipes.stdout), quote(pipes.stderr)];
  return `${tool("mkfifo")} -m 600 ${stdout} ${stderr} ${quote(pipes.gate)} || exit
exec 3>>${quote(statusFile)} 6<>${stdout} 4<${stdout} 6<>${stderr} 5<${stderr} 6>&-
trap : HUP INT QUIT ABRT USR1 USR2 PIPE ALRM
trap haggle_term=1 TERM
leave() {
  [ -s ${quote(statusFile)} ] || return
  [ "$haggle_term" ] || exec ${tool("sleep")} ${LINGER_SECONDS}
  echo ${SWEPT_AWAY} >&3
}
trap leave EXIT
echo ready
`;
}

function commandScript(launch: LaunchSpec): string {
  const { workdirs, workdirWarning, terms } = launch;
  const badName = Object.keys(launch.env).find((name) => !/^[^=\0]+$/.test(name));
  if (badName !== undefined) throw new TaskFault(`${JSON.stringify(badName)} is not a variable's name`);
  const { env, argv } = invocationOf(launch.argv, launch.env, toolPath);
  const nice = terms.isBackground && !terms.cpuGroup ? `${tool("nice")} -n 19 -- ` : "";
  const warn = workdirWarning === undefined ? "" : `! printf '%s\\n' ${quote(workdirWarning)} >&2 || `;
  return `${workdirs.map((path) => `cd ${quote(path)}`).join(` 2>/dev/null || ${warn}`)} || exit 126
unset OLDPWD
export ${env.map(([name, value]) => `${name}=${quote(value)}`).join(" ")}
exec ${nice}${argv.map(quote).join(" ")} </dev/null`;
}

/** The job's variables are set only after root is given up, or `LD_PRELOAD` would run a job's code as root. */
function accountScript(launch: LaunchSpec): string {
  if (!launch.account) return commandScript(launch);
  const { uid, gid } = launch.account;
  const end = randomUUID();
  return `exec ${tool("setpriv")} --reuid=${uid} --regid=${gid} --init-groups /bin/sh -s <<'${end}'
{
${commandScript(launch)}
}
${end}`;
}

function soleCommandScript(launch: LaunchSpec, pipes: SlotPipes): string {
  return `exec >${quote(pipes.stdout)} 2>${quote(pipes.stderr)} 3>&- 4<&- 5<&-
${accountScript(launch)}`;
}

/** It holds the pipes open from one phase to the next, and goes on if its keeper dies. */
function phasesScript(launch: LaunchSpec, pipes: SlotPipes): string {
  const phases = [launch.argv, ...(launch.laterArgvs ?? [])].map(
    (argv, phase) => `echo "awaits ${phase}" >&3; echo "awaits ${phase}"
until [ "$haggle_phase" = ${phase} ]; do read -r haggle_phase <&7; done
( exec 7<&- 8>&- 9>&-
${soleCommandScript({ ...launch, argv }, pipes)}
) || exit`,
  );
  return `trap : PIPE
exec 7<>${quote(pipes.gate)} 8>${quote(pipes.stdout)} 9>${quote(pipes.stderr)}
${phases.join("\n")}`;
}

/** One compound command, so that a script that was cut off runs nothing. */
export function launchScript(launch: LaunchSpec, pipes: SlotPipes, joinFiles: readonly string[]): string {
  const { oomScoreAdj } = launch.terms;
  return `{ haggle_term=; (
${oomScoreAdj ? `echo ${oomScoreAdj} >/proc/self/oom_score_adj` : ""}
${joinFiles.map((joinFile) => `echo 0 >${quote(joinFile)} || exit`).join("\n")}
echo started || exit
echo started >&3
${(launch.laterArgvs ? phasesScript : soleCommandScript)(launch, pipes)}
); haggle_code=$?; echo "exited $haggle_code" >&3; echo "exited $haggle_code"; }
`;
}
