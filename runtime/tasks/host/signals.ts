import { constants } from "node:os";
import type { Ending } from "../../../protocol/stay.ts";

/** The signals that end a process. Others, such as SIGCHLD, cannot be what an exit code means. */
const MEANINGS: Partial<Record<NodeJS.Signals, string>> = {
  SIGHUP: "hangup",
  SIGINT: "interrupted",
  SIGQUIT: "quit",
  SIGILL: "illegal instruction",
  SIGTRAP: "breakpoint trap",
  SIGABRT: "aborted",
  SIGBUS: "bus error",
  SIGFPE: "arithmetic error",
  SIGKILL: "killed",
  SIGUSR1: "user signal",
  SIGSEGV: "segmentation fault",
  SIGUSR2: "user signal",
  SIGPIPE: "broken pipe",
  SIGALRM: "alarm clock",
  SIGTERM: "terminated",
  SIGXCPU: "CPU time limit exceeded",
  SIGXFSZ: "file size limit exceeded",
  SIGVTALRM: "virtual timer expired",
  SIGPROF: "profiling timer expired",
  SIGSYS: "bad system call",
};

const DETAILS = new Map(
  Object.entries(MEANINGS).map(([name, meaning]) => [
    128 + constants.signals[name as NodeJS.Signals],
    `${name}: ${meaning}`,
  ]),
);

/** Names the signal that an exit code stands for. The node does this, as the numbers differ between systems. */
export function withSignalName(ending: Ending): Ending {
  const detail = ending.cause === "exited" ? DETAILS.get(ending.exitCode ?? 0) : undefined;
  return detail ? { ...ending, detail } : ending;
}
