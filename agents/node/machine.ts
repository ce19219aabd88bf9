import { setup } from "xstate";

export interface NodeDuties {
  join(): void;
  warnCutOff(): void;
  shed(): void;
  evacuate(): void;
}

export type NodeEvent = "recovered" | "joined" | "disconnected" | "strained" | "relieved" | "drain" | "undrain";

const RETRY_MS = 5_000;

/** A node's link to its master and its load are independent: it needs no master to shed work. */
export const nodeMachine = setup({
  types: {
    input: {} as NodeDuties,
    context: {} as { node: NodeDuties },
    events: {} as { type: NodeEvent },
  },
  actions: {
    join: ({ context }) => context.node.join(),
    warnCutOff: ({ context }) => context.node.warnCutOff(),
    shed: ({ context }) => context.node.shed(),
    evacuate: ({ context }) => context.node.evacuate(),
  },
}).createMachine({
  id: "node",
  context: ({ input }) => ({ node: input }),
  initial: "recovering",
  states: {
    /** It adopts what an earlier agent left running before it says a word. */
    recovering: { on: { recovered: "serving" } },
    serving: {
      type: "parallel",
      states: {
        link: {
          initial: "joining",
          states: {
            joining: { entry: "join", on: { joined: "connected" } },
            connected: { on: { disconnected: "cutOff" } },
            /** Tasks run on, unless their job says `onDisconnect: stop`. */
            cutOff: { entry: "warnCutOff", on: { joined: "connected" } },
          },
        },
        load: {
          initial: "stable",
          on: { drain: ".draining" },
          states: {
            stable: { on: { strained: "shedding" } },
            /** It is overloaded, or holds tasks whose constraints it no longer meets. */
            shedding: {
              entry: "shed",
              on: { strained: { actions: "shed" }, relieved: "stable" },
              after: { [RETRY_MS]: { target: "shedding", reenter: true } },
            },
            draining: {
              entry: "evacuate",
              on: { undrain: "stable" },
              after: { [RETRY_MS]: { target: "draining", reenter: true } },
            },
          },
        },
      },
    },
  },
});
