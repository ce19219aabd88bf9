import { setup } from "xstate";
import type { NodeView } from "../../protocol/node-view.ts";

export interface NodeEffects {
  /** As the machine has stored it, so that it outlasts the agent. */
  readonly isDrained: boolean;
  readonly isSick: boolean;
  /** Sets the state in the node's figures. Every admission goes by that, here and at the masters and brokers. */
  advertise(state: NodeView["state"]): void;
  revokeReservations(): void;
  join(): void;
  shed(): void;
  evacuate(): void;
}

export type NodeEvent =
  "recovered" | "inspected" | "drain" | "undrain" | "leave" | "strained" | "relieved" | "blocklisted" | "cleared";

const RETRY_MS = 5_000;

const BY_CONDITION = [
  { guard: "isDrained", target: "drained" },
  { guard: "isSick", target: "sick" },
  { target: "ready" },
] as const;
const RECHECK = { inspected: BY_CONDITION, drain: BY_CONDITION, undrain: BY_CONDITION, leave: "leaving" } as const;

export const nodeMachine = setup({
  types: {
    input: {} as NodeEffects,
    context: {} as { node: NodeEffects },
    events: {} as { type: NodeEvent },
  },
  actions: {
    advertise: ({ context }, state: NodeView["state"]) => context.node.advertise(state),
    revokeReservations: ({ context }) => context.node.revokeReservations(),
    join: ({ context }) => context.node.join(),
    shed: ({ context }) => context.node.shed(),
    evacuate: ({ context }) => context.node.evacuate(),
  },
  guards: {
    isDrained: ({ context }) => context.node.isDrained,
    isSick: ({ context }) => context.node.isSick,
  },
  delays: { retry: RETRY_MS },
}).createMachine({
  id: "node",
  description: "Whether a node takes work, and whether it gives work away. It needs no master for either.",
  context: ({ input }) => ({ node: input }),
  type: "parallel",
  states: {
    admission: {
      description: "What the node says of itself to those who would send it work.",
      initial: "inspecting",
      states: {
        inspecting: { description: "It starts as its machine is.", always: BY_CONDITION },
        ready: {
          description: "It takes work that fits.",
          entry: { type: "advertise", params: "ready" },
          on: RECHECK,
        },
        sick: {
          description: "Its machine has a problem, so it takes no work. Its tasks run on.",
          // Agents of release 0.1.0 know no state for a sick node.
          entry: { type: "advertise", params: "barred" },
          on: RECHECK,
        },
        drained: {
          description: "A user has drained it, so it takes no work, not even a move that it had reserved room for.",
          entry: ["revokeReservations", { type: "advertise", params: "draining" }],
          on: RECHECK,
        },
        leaving: {
          description: "It has said goodbye, and takes no work whatever happens next.",
          entry: { type: "advertise", params: "silent" },
        },
      },
    },
    blocklist: {
      description: "What its master says of it, for as long as their session lasts.",
      initial: "clear",
      states: {
        clear: { description: "The master has nothing against it.", on: { blocklisted: "listed" } },
        listed: { description: "The master sends it no work, and it refuses moves too.", on: { cleared: "clear" } },
      },
    },
    load: {
      description: "What it does with the work that it has.",
      initial: "recovering",
      states: {
        recovering: {
          description: "It adopts what an earlier agent left running before it joins its cell.",
          exit: "join",
          on: { recovered: [{ guard: "isDrained", target: "draining" }, { target: "stable" }] },
        },
        stable: { description: "It keeps its tasks.", on: { strained: "shedding", drain: "draining" } },
        shedding: {
          description: "It is overloaded, or no longer meets a task's constraints, and moves or evicts tasks.",
          entry: "shed",
          on: { strained: { actions: "shed" }, relieved: "stable", drain: "draining" },
          after: { retry: { target: "shedding", reenter: true } },
        },
        draining: {
          description: "It moves every task away.",
          entry: "evacuate",
          on: { undrain: "stable", drain: { target: "draining", reenter: true } },
          after: { retry: { target: "draining", reenter: true } },
        },
      },
    },
  },
});
