import { setup } from "xstate";
import type { MessageOf } from "../../protocol/wire/envelope.ts";

export interface SessionEffects {
  /** Asks the cell's master for a session, and sets the time of `retry`. */
  requestJoin(): void;
  /** The same after twice the pause, up to a heartbeat. */
  requestAgain(): void;
  warnRefused(detail: string): void;
  /** Opens the channel, has the member send its whole state, and starts the heartbeats that renew the lease. */
  open(offer: MessageOf<"JoinResponse">): void;
  close(): void;
  /** Sets the time of `retry` so that a session lasts a heartbeat at least. */
  backOff(): void;
}

type SessionEvent =
  /** `announced`: a master has taken the lead. `expired`: the lease has run out, or the master has lost the session. */
  | { readonly type: "start" | "retry" | "announced" | "expired" | "unreadable" }
  | { readonly type: "offered"; readonly offer: MessageOf<"JoinResponse"> }
  | { readonly type: "refused"; readonly detail: string };

const session = setup({
  types: {
    input: {} as SessionEffects,
    context: {} as { effects: SessionEffects },
    events: {} as SessionEvent,
  },
  actions: {
    requestJoin: ({ context }) => context.effects.requestJoin(),
    requestAgain: ({ context }) => context.effects.requestAgain(),
    warnRefused: ({ context, event }) => event.type === "refused" && context.effects.warnRefused(event.detail),
    open: ({ context, event }) => event.type === "offered" && context.effects.open(event.offer),
    close: ({ context }) => context.effects.close(),
    backOff: ({ context }) => context.effects.backOff(),
  },
});

const REJOIN = { target: "cutOff", actions: "requestJoin" } as const;
const ASKING = {
  retry: { actions: "requestAgain" },
  announced: { actions: "requestJoin" },
  offered: "connected",
} as const;

export const sessionMachine = session.createMachine({
  id: "session",
  description: "A node's or global master's session with the master of one cell, and the lease that comes with it.",
  context: ({ input }) => ({ effects: input }),
  initial: "idle",
  states: {
    idle: { description: "The member is not ready to join.", on: { start: "joining" } },
    joining: {
      description: "It has never had a session, and asks for one.",
      entry: "requestJoin",
      on: { ...ASKING, refused: "refused" },
    },
    refused: {
      description: "Its name belongs to another machine. It ignores what comes to that name, and keeps asking.",
      entry: "warnRefused",
      on: ASKING,
    },
    connected: {
      description: "Messages flow in order, and each answered heartbeat renews the lease.",
      entry: "open",
      exit: "close",
      on: { announced: REJOIN, expired: REJOIN, unreadable: "backingOff" },
    },
    backingOff: {
      description: "A message could not be read, and may come again in the next session.",
      entry: "backOff",
      on: { retry: { target: "cutOff", actions: "requestAgain" }, announced: REJOIN },
    },
    cutOff: {
      description: "It has lost its session, and asks for another. What is left of its lease runs out.",
      on: { ...ASKING, refused: "refused" },
    },
  },
});
