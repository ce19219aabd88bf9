import { InputError } from "./errors.ts";
import { field, parseName } from "./fields.ts";

/** An agent's or client's name, or a group. Groups start with `@`. */
export type Address = string;

/** Everyone who listens to a group gets the message, except in `anyBroker` and `anyGlobalMaster`: there one does. */
export const groups = {
  anyBroker: (cell: string): Address => `@any/brokers/${cell}`,
  anyGlobalMaster: "@any/global-masters",
  brokers: (cell: string): Address => `@brokers/${cell}`,
  nodes: (cell: string): Address => `@nodes/${cell}`,
  /** Only the active local master listens. */
  master: (cell: string): Address => `@master/${cell}`,
  /** Only the global master that owns the queue listens. */
  queue: (queue: string): Address => `@queue/${queue}`,
  /** Served beside the node agent, on a connection of its own, so that bulk data never delays a lease. */
  bulk: (node: string): Address => `@bulk/${node}`,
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
