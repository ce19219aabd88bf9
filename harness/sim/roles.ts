import { startGlobalMaster } from "../../agents/global-master/start.ts";
import { startLocalMaster } from "../../agents/local-master/start.ts";
import { startNode } from "../../agents/node/start.ts";
import { startBroker } from "../../broker/start.ts";
import type { Roles } from "./cluster.ts";

/** The agents that a live cluster runs. */
export const REAL_ROLES: Roles = { startNode, startBroker, startLocalMaster, startGlobalMaster };
