import { unlinkSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import type { Log } from "../../../agents/ports.ts";
import { messageOf } from "../../../protocol/errors.ts";
import type { Assignment } from "../../../protocol/stay.ts";
import { attempt, listIfThere, removeTree } from "../host/files.ts";
import { StatePaths } from "../host/state-paths.ts";
import { HALTED, type HostStay } from "../host-stay.ts";
import { setAside } from "../keeper/link/stored-records.ts";
import { readBootId } from "../keeper/processes.ts";
import { ageMsOf, type KeeperRecord } from "../keeper/record.ts";
import type { MoveHost } from "../transfer/transport.ts";
import { reclaim, talkTo } from "./vm/guest.ts";

const DYING_MS = 5_000;

/** What recovery needs of the node's stays. */
interface Stays extends Pick<MoveHost, "site" | "keeper" | "chore"> {
  readonly all: ReadonlyMap<string, HostStay>;
  add(assignment: Assignment, ranMs: number): HostStay;
  stop(stay: HostStay, cause: "lost", longestGraceMs: number): void;
}

/** Adopts what earlier agents left on this node, and removes the folders that nothing uses. */
export async function recoverStays(stays: Stays, log: Log): Promise<void> {
  const { layout } = stays.site;
  await stays.keeper.recover(({ records, torn }) => {
    for (const key of torn) {
      // Were its task running after all, the masters would be told that it is not here, and start it again.
      stays.keeper.kill(key);
      log.warn(
        `the record of ${key} is incomplete, as after a power cut, so that task is lost; see ${setAside(layout, key)}`,
      );
    }
    for (const [key, record] of records) recoverStay(stays, key, record);
  });
  // A suspended QEMU cannot answer, and is not moving.
  const guests = [...stays.all.values()].filter(
    ({ assignment, exit, throttledToMillis }) => assignment.spec.work.kind === "vm" && !exit && throttledToMillis !== 0,
  );
  const inUse = new Set([...stays.all.values()].flatMap(({ folders }) => folders));
  for (const name of listIfThere(layout.taskFolders).filter(StatePaths.isTaskFolder)) {
    const folder = `${layout.taskFolders}/${name}`;
    if (!inUse.has(folder)) stays.chore(`remove ${folder}`, removeTree(folder));
  }
  await Promise.all(guests.map((stay) => recoverGuest(stays, stay, log)));
}

function recoverStay(stays: Stays, key: string, record: KeeperRecord): void {
  if (stays.all.has(key)) return;
  const { assignment, ending } = record;
  if (!assignment) {
    // An arrival or a health check, which the keeper kills.
    const remove = (): void => attempt(() => unlinkSync(stays.site.layout.record(key)));
    if (ending) remove();
    else stays.keeper.watch(key, remove);
    return;
  }
  const stay = stays.add(assignment, ageMsOf(record));
  // A checkpoint is not synced to disk, so it may not have outlasted a reboot.
  if (record.isResumable && record.cause === HALTED && record.bootId === readBootId()) {
    stay.halt = "exiting";
    stay.isResumable = true;
    stay.resumesOnExit = true;
  }
  if (!ending || stay.isResumable) {
    const { throttledToMillis, throttledAtMs, forgoneMs } = record;
    stay.folders = record.terms.folders;
    stay.throttling = { throttledToMillis, throttledAtMs, forgoneMs };
    stay.phase = record.phase;
    stay.awaitedPhase = record.awaitedPhase;
  }
  if (ending) stays.keeper.end(key, ending);
}

async function recoverGuest(stays: Stays, stay: HostStay, log: Log): Promise<void> {
  const runsHere = await talkTo(stay, reclaim).catch(async (error) => {
    // The last agent may have just had it killed.
    await Promise.race([stay.gone, sleep(DYING_MS, undefined, { ref: false })]);
    if (!stay.exit) log.warn(`could not look at the guest of ${stay.key}: ${messageOf(error)}`);
    return true;
  });
  if (runsHere) return;
  stays.stop(stay, "lost", 0);
  await stay.gone;
}
