import { existsSync } from "node:fs";
import type { Socket } from "node:net";
import { claimSocket, onLines, sendLine } from "../host/sockets.ts";
import { StatePaths } from "../host/state-paths.ts";
import { Keeper } from "./keeper.ts";
import { KEEPER_VERSION, type KeeperRequest, monotonicMs } from "./protocol.ts";

// The keeper's process: `main.js STATE_DIR LEASE_ENDS_AT_MS`. It serves one agent at a time, and exits when it has
// neither an agent nor a task.

const MEASURE_EVERY_MS = 1_000;
const FIRST_AGENT_WITHIN_MS = 10_000;

const [stateDir = "", leaseEndsAtMs] = process.argv.slice(2);
const layout = new StatePaths(stateDir);
let agent: Socket | undefined;
let expectsAgentUntilMs = monotonicMs() + FIRST_AGENT_WITHIN_MS;

const keeper = new Keeper(layout, (event) => {
  // A frozen agent reads nothing, and only endings must not be missed.
  const isRoutine = event.type === "output" || event.type === "measured";
  if (agent && !(isRoutine && agent.writableNeedDrain)) sendLine(agent, event);
  if (!agent && event.type === "ended") setImmediate(exitIfUnneeded);
  return agent !== undefined;
});

function exitIfUnneeded(): void {
  if (agent || !keeper.isIdle || monotonicMs() < expectsAgentUntilMs) return;
  exit();
}

function exit(): never {
  release?.();
  keeper.retireSlots();
  process.exit(0);
}

function accept(socket: Socket): void {
  agent?.destroy();
  keeper.dropArrivals();
  agent = socket;
  expectsAgentUntilMs = 0;
  sendLine(socket, { type: "ready", version: KEEPER_VERSION });
  onLines(socket, (line) => {
    const request: KeeperRequest = JSON.parse(line);
    if (request.type === "ping") sendLine(socket, { type: "pong" });
    else if (request.type === "exit") exit();
    else if (request.type === "lease") keeper.extendLease(request.endsAtMs);
    else keeper.handle(request);
  });
  keeper.saveRecords();
  socket.on("close", () => {
    if (agent !== socket) return;
    agent = undefined;
    keeper.dropArrivals();
    exitIfUnneeded();
  });
}

const release = await claimSocket(layout.keeperSocket, accept);
if (!release) process.exit(0);
keeper.adopt(Number(leaseEndsAtMs));

setInterval(() => {
  keeper.measure();
  keeper.saveRecords();
  // With the node's folder gone, no agent could ever find these tasks again.
  if (!agent && !existsSync(layout.records)) keeper.killAll();
  exitIfUnneeded();
}, MEASURE_EVERY_MS);
