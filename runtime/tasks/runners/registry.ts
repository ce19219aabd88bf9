import type { Work } from "../../../protocol/spec/job.ts";
import type { KeeperHost } from "./keeper-host.ts";
import { KeeperRunner } from "./keeper-runner.ts";
import { processKind } from "./process/kind.ts";
import { vmKind } from "./vm/kind.ts";
import type { LiveMoveOptions } from "./vm/live-transport.ts";

export type KeeperRunners = Readonly<Record<Exclude<Work["kind"], "synthetic">, KeeperRunner>>;

/** One line for each kind of real work. */
export function keeperRunners(host: KeeperHost, options: LiveMoveOptions): KeeperRunners {
  return {
    command: new KeeperRunner(host, processKind(host)),
    vm: new KeeperRunner(host, vmKind(host, options)),
  };
}
