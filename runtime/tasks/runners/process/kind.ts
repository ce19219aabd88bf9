import type { CommandWork } from "../../../../protocol/spec/job.ts";
import { checkpointTransport } from "../../transfer/checkpoint.ts";
import type { KeeperHost } from "../keeper-host.ts";
import { commandLaunch } from "../launch.ts";
import type { WorkKind } from "../work-kind.ts";
import { checkListener } from "./listener-check.ts";

/** A command, run as a tree of processes on the node itself. */
export function processKind(host: KeeperHost): WorkKind<CommandWork> {
  const { context } = host;
  return {
    prepare: (key, assignment, work) => commandLaunch(context, key, assignment, work),
    check: (assignment, work) => void commandLaunch(context, "check", assignment, work),
    transports: { checkpoint: checkpointTransport(host) },
    healthCheckSetting: ({ env, workdir }) => ({ env, workdir }),
    checkListener: (task, port) => checkListener(context, task, port),
  };
}
