import type { HostStay } from "../host-stay.ts";
import { cancelMigration } from "./migration.ts";
import { Monitor } from "./monitor.ts";

export function folderOf(stay: HostStay): string {
  return stay.folders[0] ?? "";
}

export function talkTo<T>(stay: HostStay, talk: (monitor: Monitor) => Promise<T>): Promise<T> {
  return Monitor.talk(folderOf(stay), () => !stay.exit, talk);
}

/** Presses the guest's power button. */
export async function powerDown(stay: HostStay): Promise<void> {
  await talkTo(stay, (monitor) => monitor.run("system_powerdown"));
}

/**
 * Calls off any move that is under way, and says whether the guest still runs here. If not, it has been sent
 * in full and may be running elsewhere.
 */
export async function reclaim(monitor: Monitor): Promise<boolean> {
  await cancelMigration(monitor);
  const state = await monitor.runState();
  // It had arrived and been taken over, but its agent died before it could let it run.
  if (state === "paused") await monitor.run("cont");
  return state !== "postmigrate";
}
