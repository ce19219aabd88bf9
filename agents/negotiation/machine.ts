import { setup } from "xstate";

export interface NegotiationEffects {
  readonly replyMs: number;
  ask(): void;
  collect(): void;
  /** Commits to the best offer that is left, or says `exhausted`. */
  commit(): void;
  mayAskAgain(): boolean;
  giveUp(): void;
}

export type NegotiationEvent = "recommended" | "collected" | "refused" | "exhausted" | "settled";

export const negotiationMachine = setup({
  types: {
    input: {} as NegotiationEffects,
    context: {} as { effects: NegotiationEffects },
    events: {} as { type: NegotiationEvent },
  },
  actions: {
    ask: ({ context }) => context.effects.ask(),
    collect: ({ context }) => context.effects.collect(),
    commit: ({ context }) => context.effects.commit(),
    giveUp: ({ context }) => context.effects.giveUp(),
  },
  guards: { mayAskAgain: ({ context }) => context.effects.mayAskAgain() },
  delays: { reply: ({ context }) => context.effects.replyMs },
}).createMachine({
  id: "negotiation",
  description: "MASB's negotiation, run by a local master for a first placement and by a node for a move.",
  context: ({ input }) => ({ effects: input }),
  initial: "asking",
  on: { settled: ".settled" },
  states: {
    asking: {
      description: "A broker is asked for candidates.",
      entry: "ask",
      on: { recommended: "collecting" },
      after: { reply: "collecting" },
    },
    collecting: {
      description: "Each candidate is asked for an offer, which reserves nothing.",
      entry: "collect",
      on: { collected: "committing" },
      after: { reply: "committing" },
    },
    committing: {
      description: "One node is asked to take the task, and has the last word.",
      entry: "commit",
      on: {
        refused: { target: "committing", reenter: true },
        exhausted: [{ guard: "mayAskAgain", target: "asking" }, { target: "failed" }],
      },
    },
    settled: { description: "A node has taken the task, or the seeker has given it up.", type: "final" },
    failed: { description: "No node would take the task.", type: "final", entry: "giveUp" },
  },
});
