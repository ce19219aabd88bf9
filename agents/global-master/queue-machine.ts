import { setup } from "xstate";

export interface QueueSteps {
  claim(): void;
  readJournal(): void;
  readInbox(): void;
  serve(): void;
}

/** How a global master takes a queue over. It keeps nothing of a queue that it cannot read again this way. */
export const queueMachine = setup({
  types: {
    input: {} as QueueSteps,
    context: {} as { queue: QueueSteps },
    events: {} as { type: "claimed" | "read" },
  },
  actions: {
    claim: ({ context }) => context.queue.claim(),
    readJournal: ({ context }) => context.queue.readJournal(),
    readInbox: ({ context }) => context.queue.readInbox(),
    serve: ({ context }) => context.queue.serve(),
  },
}).createMachine({
  id: "queue",
  context: ({ input }) => ({ queue: input }),
  initial: "claiming",
  states: {
    claiming: { entry: "claim", on: { claimed: "readingJournal" } },
    readingJournal: { entry: "readJournal", on: { read: "readingInbox" } },
    readingInbox: { entry: "readInbox", on: { read: "serving" } },
    serving: { entry: "serve" },
  },
});
