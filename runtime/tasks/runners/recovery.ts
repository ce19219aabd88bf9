import { unlinkSync } from "node:fs";
import type { StayDriver } from "../../../agents/driver/stay-driver.ts";
import { HALTED, RUNNING } from "../../../agents/stay-lifecycle.ts";
import { attempt, listIfThere } from "../host/files.ts";
import { StatePaths } from "../host/state-paths.ts";
import { setAside } from "../keeper/link/stored-records.ts";
import { readBootId } from "../keeper/processes.ts";
import { HALT_CAUSE, type KeeperRecord } from "../keeper/record.ts";
import type { KeeperExecution } from "./execution.ts";
import type { KeeperHost } from "./keeper-host.ts";
import type { KeeperRunners } from "./registry.ts";

/** A checkpoint is not synced to disk, so it may not have outlasted a reboot. */
function canResume({ isResumable, cause, bootId }: KeeperRecord): boolean {
  return isResumable === true && cause === HALT_CAUSE && bootId === readBootId();
}

/**
 * Gives the driver what earlier agents left on this node, and removes the folders that nothing uses.
 * Throws, with the tasks untouched, if it cannot read all of that.
 */
export async function recoverStays(host: KeeperHost, runners: KeeperRunners, driver: StayDriver): Promise<void> {
  const { layout, logger } = host.context;
  const { keeper } = host;
  const adopted: KeeperExecution[] = [];
  await keeper.recover(({ records, torn }) => {
    for (const key of torn) {
      // Were its task running after all, the masters would be told that it is not here, and start it again.
      keeper.kill(key);
      logger.warn(
        `the record of ${key} is incomplete, as after a power cut, so that task is lost; see ${setAside(layout, key)}`,
      );
    }
    for (const [key, record] of records) {
      const { assignment } = record;
      const kind = assignment?.spec.work.kind;
      if (assignment && kind && kind !== "synthetic") {
        const execution = driver.adopt(assignment, canResume(record) ? HALTED : RUNNING, runners[kind]);
        execution.adopt(record);
        adopted.push(execution);
      } else {
        // An arrival or a health check, which the keeper kills.
        const remove = (): void => attempt(() => unlinkSync(layout.record(key)));
        if (record.ending) remove();
        else keeper.watch(key, remove);
      }
    }
  });
  const inUse = new Set(adopted.flatMap(({ folders }) => folders));
  for (const name of listIfThere(layout.taskFolders).filter(StatePaths.isTaskFolder)) {
    const folder = `${layout.taskFolders}/${name}`;
    if (!inUse.has(folder)) host.removeLater(folder);
  }
  await Promise.all(adopted.map((execution) => execution.recover()));
  host.keepSweeping();
}
