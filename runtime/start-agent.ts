import { setTimeout as sleep } from "node:timers/promises";
import { startGlobalMaster } from "../agents/global-master/start.ts";
import { startLocalMaster } from "../agents/local-master/start.ts";
import { startNode } from "../agents/node/start.ts";
import type { Ports } from "../agents/ports.ts";
import type { Agent, Machine, Roles } from "../agents/roles.ts";
import { startNodeAndStandIn } from "../agents/stand-in/start.ts";
import { startBroker } from "../broker/start.ts";
import type { Settings } from "../protocol/spec/settings.ts";
import type { AgentHost } from "./host.ts";

const READY_POLL_MS = 10;
/** Long enough for a master to mark its lease vacant. */
const LEAVING_MS = 150;

const ROLES: Roles = { startNode, startBroker, startLocalMaster, startGlobalMaster };

export type AgentPlan =
  | { readonly role: "global-master"; readonly name: string }
  | { readonly role: "broker" | "local-master"; readonly name: string; readonly cell: string }
  | { readonly role: "node"; readonly name: string; readonly cell: string; readonly machine: Machine };

export function startAgent(plan: AgentPlan, settings: Settings, ports: Ports): Agent {
  switch (plan.role) {
    case "node":
      return startNodeAndStandIn({ ...plan, settings }, ports, ROLES);
    case "broker":
      return startBroker({ ...plan, settings }, ports);
    case "local-master":
      return startLocalMaster({ ...plan, settings }, ports);
    case "global-master":
      return startGlobalMaster({ ...plan, settings }, ports);
  }
}

/** False if `signal` came first. */
export async function untilTrue(check: () => boolean, signal: AbortSignal): Promise<boolean> {
  for (let tries = 0; !signal.aborted; tries++) {
    if (check()) return true;
    await sleep(Math.min(READY_POLL_MS + tries, 25 * READY_POLL_MS));
  }
  return false;
}

/** Stops the agents so that their peers need not wait for a time-out. Tasks run on. */
export async function leaveAndStop(host: AgentHost, agents: readonly Agent[]): Promise<void> {
  for (const agent of agents) agent.leave();
  await Promise.all([host.settle(), sleep(LEAVING_MS)]);
  for (const agent of agents) agent.stop();
}
