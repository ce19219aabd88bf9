import type { VmWork } from "../../../../protocol/spec/job.ts";
import type { KeeperHost } from "../keeper-host.ts";
import type { WorkKind } from "../work-kind.ts";
import { vmLaunch } from "./command-line.ts";
import { powerDown, recoverGuest } from "./guest.ts";
import { type LiveMoveOptions, liveTransport } from "./live-transport.ts";

/** A guest of QEMU. */
export function vmKind(host: KeeperHost, options: LiveMoveOptions): WorkKind<VmWork> {
  const { context } = host;
  return {
    prepare: (key, assignment, work) => vmLaunch(context, key, assignment, work),
    check: (assignment, work) => void vmLaunch(context, "check", assignment, work),
    transports: { live: liveTransport(host, options) },
    askToEnd: powerDown,
    // QEMU's own memory does not travel, and would make guests that exactly fill a node look like an overload.
    countedUse: ({ stay }, { cpuMillis, memoryBytes }) => ({
      cpuMillis,
      memoryBytes: Math.min(memoryBytes, stay.assignment.spec.resources.memoryBytes),
    }),
    healthCheckSetting: () => ({ env: {}, workdir: { path: "/", optional: false } }),
    recover: (task) => recoverGuest(task, context.logger),
  };
}
