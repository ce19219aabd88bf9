import { setup } from "xstate";

export interface NegotiationSteps {
  readonly replyMs: number;
  ask(): void;
  collect(): void;
  /** Commits to the best offer that is left, or says `exhausted`. */
  commit(): void;
  mayAskAgain(): boolean;
  giveUp(): void;
}

export type NegotiationEvent = "recommended" | "collected" | "refused" | "exhausted" | "reserved" | "settled";

/** MASB's negotiation, for a first placement and for a move alike. */
export const negotiationMachine = setup({
  types: {
    input: {} as NegotiationSteps,
    context: {} as { steps: NegotiationSteps },
    events: {} as { type: NegotiationEvent },
  },
  actions: {
    ask: ({ context }) => context.steps.ask(),
    collect: ({ context }) => context.steps.collect(),
    commit: ({ context }) => context.steps.commit(),
    giveUp: ({ context }) => context.steps.giveUp(),
  },
  guards: { mayAskAgain: ({ context }) => context.steps.mayAskAgain() },
  delays: { reply: ({ context }) => context.steps.replyMs },
}).createMachine({
  id: "negotiation",
  context: ({ input }) => ({ steps: input }),
  initial: "asking",
  on: { settled: ".settled" },
  states: {
    /** A broker is asked for candidates. */
    asking: { entry: "ask", on: { recommended: "collecting" }, after: { reply: "collecting" } },
    /** Each candidate is asked for an offer, which reserves nothing. */
    collecting: { entry: "collect", on: { collected: "committing" }, after: { reply: "committing" } },
    /** One node is asked to take the task, and has the last word. */
    committing: {
      entry: "commit",
      on: {
        refused: { target: "committing", reenter: true },
        exhausted: [{ guard: "mayAskAgain", target: "asking" }, { target: "failed" }],
        reserved: "transferring",
      },
    },
    /** A running task travels, with room held at both ends. */
    transferring: {},
    settled: { type: "final" },
    failed: { type: "final", entry: "giveUp" },
  },
});
