import { startGlobalMaster } from "../../agents/global-master/start.ts";
import { startLocalMaster } from "../../agents/local-master/start.ts";
import { startNode } from "../../agents/node/start.ts";
import type { MasterPlugins } from "../../agents/plugins/api/global-master.ts";
import type { Roles } from "../../agents/roles.ts";
import { startBroker } from "../../broker/start.ts";

/** The agents that a live cluster runs. */
export const REAL_ROLES: Roles = { startNode, startBroker, startLocalMaster, startGlobalMaster };

/** The real agents, but with these plugins at the global masters. */
export function withMasterPlugins(pluginsOf: MasterPlugins): Roles {
  return { ...REAL_ROLES, startGlobalMaster: (config, ports) => startGlobalMaster(config, ports, pluginsOf) };
}
