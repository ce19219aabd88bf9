import { InputError } from "../errors.ts";
import { field, parseName } from "../spec/fields.ts";

/** An agent's or client's name, or a group. Groups start with `@`. */
export type Address = string;

const MAX_REMEMBERED = 1_024;

/** Gives the same string each time, which spares every message the joining and hashing of a new one. */
function groupOf(prefix: string): (name: string) => Address {
  const known = new Map<string, Address>();
  return (name) => {
    let address = known.get(name);
    if (address === undefined) {
      if (known.size >= MAX_REMEMBERED) known.clear();
      address = [prefix, name].join("/");
      known.set(name, address);
    }
    return address;
  };
}

/** Everyone who listens to a group gets the message, except in `anyBroker` and `anyGlobalMaster`: there one does. */
export const groups = {
  anyBroker: groupOf("@any/brokers"),
  anyGlobalMaster: "@any/global-masters",
  brokers: groupOf("@brokers"),
  /** Brokers that are not stand-ins. They answer a `Heartbeat`. */
  dedicatedBrokers: groupOf("@dedicated-brokers"),
  nodes: groupOf("@nodes"),
  /** Nodes that may stand in, while they have no session. */
  standIns: groupOf("@stand-ins"),
  /** Only the active local master listens. */
  master: groupOf("@master"),
  /** Only the global master that owns the queue listens. */
  queue: groupOf("@queue"),
  /** Served beside the node agent, on a connection of its own, so that bulk data never delays a lease. */
  bulk: groupOf("@bulk"),
} as const;

export function reachesOneListener(address: Address): boolean {
  return address.startsWith("@any/");
}

export function parseAgentName(text: string): string {
  if (text.startsWith("@")) throw new InputError("must not start with @, which marks a group of agents");
  return parseName(text);
}

export const agentNameField = field(parseAgentName);

/** The names that `dev` and scenarios give their agents. Numbers count from 1. */
export const defaultNames = {
  node: (cell: string, number: number): string => `${cell}-node-${number}`,
  broker: (cell: string, number: number): string => `${cell}-broker-${number}`,
  localMaster: (cell: string, number: number): string => `${cell}-master-${number}`,
  globalMaster: (number: number): string => `global-${number}`,
} as const;
