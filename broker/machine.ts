import { setup } from "xstate";
import type { MessageOf } from "../protocol/wire/envelope.ts";

export interface CandidateQuestion {
  readonly from: string;
  readonly id: string | undefined;
  readonly request: MessageOf<"GetCandidateNodesRequest">;
}

export interface BrokerEffects {
  readonly heartbeatMs: number;
  /** Asks every node of the cell to report. */
  announce(): void;
  recommend(question: CandidateQuestion): void;
  /** Answers at once with no candidates, so that the asker need not wait for its time-out. */
  decline(question: CandidateQuestion): void;
}

type BrokerEvent = { readonly type: "learnt" | "forgotAll" } | ({ readonly type: "asked" } & CandidateQuestion);

export const brokerMachine = setup({
  types: {
    input: {} as BrokerEffects,
    context: {} as { broker: BrokerEffects },
    events: {} as BrokerEvent,
  },
  actions: {
    announce: ({ context }) => context.broker.announce(),
    recommend: ({ context, event }) => event.type === "asked" && context.broker.recommend(event),
    decline: ({ context, event }) => event.type === "asked" && context.broker.decline(event),
  },
  delays: { heartbeat: ({ context }) => context.broker.heartbeatMs },
}).createMachine({
  id: "broker",
  description: "A broker advises from a stale cache of its cell's nodes, and decides nothing.",
  context: ({ input }) => ({ broker: input }),
  initial: "learning",
  states: {
    learning: {
      description: "It knows no node. It asks them all to report, and has no candidates to give.",
      entry: "announce",
      on: { learnt: "advising", asked: { actions: "decline" } },
      after: { heartbeat: { target: "learning", reenter: true } },
    },
    advising: {
      description: "It scores the nodes in its cache for whoever asks.",
      on: { asked: { actions: "recommend" }, forgotAll: "learning" },
    },
  },
});
