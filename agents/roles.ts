import { THIS_SOFTWARE } from "../protocol/compat/capabilities.ts";
import type { Software } from "../protocol/compat/release.ts";
import type { Problem } from "../protocol/health.ts";
import type { Resources } from "../protocol/resources.ts";
import type { Labels } from "../protocol/spec/constraints.ts";
import type { Settings } from "../protocol/spec/settings.ts";
import type { Message } from "../protocol/wire/envelope.ts";
import type { StandInRole } from "../protocol/wire/messages/session.ts";
import type { Driver } from "./driver.ts";
import type { Ports } from "./ports.ts";

export interface AgentConfig {
  readonly name: string;
  readonly settings: Settings;
  /** Default: this release. The simulator plays older agents by giving them fewer capabilities. */
  readonly software?: Software;
  /** Set for a master or broker that a node runs for want of a dedicated one. */
  readonly standIn?: {
    /** How much longer than a dedicated master it waits to claim a lease. */
    claimDelayMs(): number;
    leadingChanged(isLeading: boolean): void;
  };
  /** Set for a node that has a stand-in beside it. */
  readonly sessionObserver?: SessionObserver;
}

/** Follows a member's session with its local master. */
export interface SessionObserver {
  opened(master: Software, send: (message: Message) => void): void;
  /** The member has begun to ask for a session, at its start or after it has lost one. */
  cutOff(): void;
  /** A master is there, but keeps the member out. */
  refused(): void;
  nominated(rank: number | undefined): void;
}

export function softwareOf({ software = THIS_SOFTWARE }: AgentConfig): Software {
  return software;
}

export interface CellAgentConfig extends AgentConfig {
  readonly cell: string;
}

export interface MachineDescription {
  readonly capacity: Resources;
  readonly labels: Labels;
  /** While there are any, the node takes no work. */
  readonly problems?: readonly Problem[];
}

/** The machine that a node agent manages. It outlives the agent. */
export interface Machine {
  readonly driver: Driver;
  /** The same at every start on this machine, and on no other. */
  readonly identity: string;
  /** Read at the start and after each `refresh`. The agent adds the labels `node` and `cell`. */
  describe(): MachineDescription;
  /** Kept across restarts, so that a drained node stays drained. */
  isDrained(): boolean;
  setDrained(drained: boolean): void;
}

export interface NodeConfig extends CellAgentConfig {
  readonly machine: Machine;
}

/** A running agent. One that throws is logged and started afresh. */
export interface Agent {
  /** The state of its statechart, such as `active` or `serving.stable`. */
  state(): string;
  /** It can do its job now. A standby master counts. */
  isReady(): boolean;
  /** Tells a node that its machine's description has changed. */
  refresh(): void;
  /** Tells its peers that it is going, so that they need not wait for a time-out. `stop` should follow soon. */
  leave(): void;
  /** Stops at once and says nothing, as in a crash. Tasks run on. */
  stop(): void;
  /** Of a node with a stand-in: the roles that it holds now. */
  standInRoles?(): readonly StandInRole[];
}

/** How each kind of agent is started. */
export interface Roles {
  startNode(config: NodeConfig, ports: Ports): Agent;
  startBroker(config: CellAgentConfig, ports: Ports): Agent;
  startLocalMaster(config: CellAgentConfig, ports: Ports): Agent;
  startGlobalMaster(config: AgentConfig, ports: Ports): Agent;
}
