import { setTimeout as sleep } from "node:timers/promises";
import type { Log } from "../../../../agents/ports.ts";
import { exitOf } from "../../../../agents/stay-lifecycle.ts";
import { messageOf } from "../../../../protocol/errors.ts";
import type { HostTask } from "../host-task.ts";
import { cancelMigration } from "./migration.ts";
import { QmpClient } from "./qmp.ts";

const DYING_MS = 5_000;

export function folderOf(task: HostTask): string {
  return task.folders[0] ?? "";
}

export function talkTo<T>(task: HostTask, talk: (monitor: QmpClient) => Promise<T>): Promise<T> {
  return QmpClient.talk(folderOf(task), () => !exitOf(task.stay.state), talk);
}

/** Presses the guest's power button. */
export async function powerDown(task: HostTask): Promise<void> {
  await talkTo(task, (monitor) => monitor.run("system_powerdown"));
}

/**
 * Calls off any move that is under way, and says whether the guest still runs here. If not, it has been sent
 * in full and may be running elsewhere.
 */
export async function reclaim(monitor: QmpClient): Promise<boolean> {
  await cancelMigration(monitor);
  const state = await monitor.runState();
  // It had arrived and been taken over, but its agent died before it could let it run.
  if (state === "paused") await monitor.run("cont");
  return state !== "postmigrate";
}

/** Kills a guest that an earlier agent had sent away in full. */
export async function recoverGuest(task: HostTask, log: Log): Promise<void> {
  const runsHere = await talkTo(task, reclaim).catch(async (error) => {
    // The last agent may have just had it killed.
    await Promise.race([task.gone, sleep(DYING_MS, undefined, { ref: false })]);
    if (!exitOf(task.stay.state)) log.warn(`could not look at the guest of ${task.key}: ${messageOf(error)}`);
    return true;
  });
  if (runsHere) return;
  task.stay.stop("lost", 0);
  await task.gone;
}
