import { setup } from "xstate";

export interface BrokerDuties {
  readonly heartbeatMs: number;
  announce(): void;
}

export const brokerMachine = setup({
  types: {
    input: {} as BrokerDuties,
    context: {} as { broker: BrokerDuties },
    events: {} as { type: "learnt" | "forgotAll" },
  },
  actions: { announce: ({ context }) => context.broker.announce() },
  delays: { heartbeat: ({ context }) => context.broker.heartbeatMs },
}).createMachine({
  id: "broker",
  context: ({ input }) => ({ broker: input }),
  initial: "learning",
  states: {
    /** It knows no node, and asks them all to report until one does. */
    learning: {
      entry: "announce",
      on: { learnt: "advising" },
      after: { heartbeat: { target: "learning", reenter: true } },
    },
    advising: { on: { forgotAll: "learning" } },
  },
});
