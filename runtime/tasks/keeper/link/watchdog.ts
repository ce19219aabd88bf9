import type { Socket } from "node:net";
import type { Log } from "../../../../agents/ports.ts";
import { attempt } from "../../host/files.ts";
import { sendLine } from "../../host/sockets.ts";
import type { StatePaths } from "../../host/state-paths.ts";
import { findKeeperPid, isStopped } from "./process.ts";

const PING_EVERY_MS = 1_000;
/** Pings are counted, not time, so that the keeper is not blamed when it is the agent that was frozen. */
const MISSED_PINGS = { killIfStopped: 2, report: 5, kill: 20 };

/** Pings the keeper for as long as the socket is open, and kills it when it is frozen. Its tasks run on. */
export function watchKeeper(socket: Socket, layout: StatePaths, log: Log, onSilent: (isSilent: boolean) => void): void {
  let missed = 0;
  let isKilled = false;
  const timer = setInterval(() => {
    if (missed >= MISSED_PINGS.report) onSilent(true);
    const pid = missed >= MISSED_PINGS.killIfStopped && !isKilled ? findKeeperPid(layout) : undefined;
    if (pid !== undefined && (isStopped(pid) || missed >= MISSED_PINGS.kill)) {
      log.warn("the keeper of this node's tasks is frozen, and is being replaced");
      isKilled = true;
      attempt(() => process.kill(pid, "SIGKILL"));
    }
    if (missed++ === 0) sendLine(socket, { type: "ping" });
  }, PING_EVERY_MS).unref();
  socket.on("close", () => clearInterval(timer));
  socket.on("data", () => {
    if (missed > MISSED_PINGS.report) onSilent(false);
    missed = 0;
  });
}
