import type { CommandWork, Migration, Work } from "../../../protocol/spec/job.ts";
import type { Assignment } from "../../../protocol/stay.ts";
import type { LaunchSpec, Use } from "../keeper/protocol.ts";
import type { Transport } from "../transfer/transport.ts";
import type { HostTask } from "./host-task.ts";

/** What sets one kind of real work apart. `KeeperRunner` makes a runner of it. */
export interface WorkKind<W extends Work = Work> {
  /** Gets the task ready, and says what the keeper is to launch. Throws a `StartError` if it cannot run here. */
  prepare(key: string, assignment: Assignment, work: W, signal: AbortSignal): LaunchSpec | Promise<LaunchSpec>;
  /** At the target of a move, before the task is halted for it: throws what `prepare` would. */
  check(assignment: Assignment, work: W): void;
  /** The ways in which it can move, besides by restart. */
  readonly transports: Readonly<Partial<Record<Migration, Transport<W>>>>;
  /** In place of SIGTERM, which is sent after all if this fails. */
  askToEnd?(task: HostTask): Promise<void>;
  /** What counts as its use, of what its processes use. Default: all. */
  countedUse?(task: HostTask, measured: Use): Use;
  /** The variables and folder in which its health check's command runs. */
  healthCheckSetting(work: W): Pick<CommandWork, "env" | "workdir">;
  /** What is wrong with an answer to its health check from this local port, if anything. */
  checkListener?(task: HostTask, port: number): Promise<string | undefined>;
  /** For a task that an earlier agent left running, and not suspended. The new agent waits for it. */
  recover?(task: HostTask): Promise<void>;
}
