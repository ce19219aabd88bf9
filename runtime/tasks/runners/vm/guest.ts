import type { HostStay } from "../../host-stay.ts";
import { cancelMigration } from "./migration.ts";
import { QmpClient } from "./qmp.ts";

export function folderOf(stay: HostStay): string {
  return stay.folders[0] ?? "";
}

export function talkTo<T>(stay: HostStay, talk: (monitor: QmpClient) => Promise<T>): Promise<T> {
  return QmpClient.talk(folderOf(stay), () => !stay.exit, talk);
}

/** Presses the guest's power button. */
export async function powerDown(stay: HostStay): Promise<void> {
  await talkTo(stay, (monitor) => monitor.run("system_powerdown"));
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
