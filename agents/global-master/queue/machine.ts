import { setup } from "xstate";

export interface QueueSteps {
  readonly heartbeatMs: number;
  claim(): void;
  readJournal(): void;
  readInbox(): void;
  serve(): void;
  /** Gives the waiting jobs their places in the backlog. */
  schedule(): void;
  isJustRestored(): boolean;
  /** Whether nodes have had time to say what they run. */
  hasHeardNodes(): boolean;
  /** Answers every question with why the queue is not served. */
  refuse(problem: string): void;
  /** Has a new actor take the queue over. */
  reload(): void;
}

export type QueueEvent = { type: "claimed" | "read" | "restoring" } | { type: "unreadable"; problem: string };

/** How a global master takes a queue over. It keeps nothing of a queue that it cannot read again this way. */
export const queueMachine = setup({
  types: {
    input: {} as QueueSteps,
    context: {} as { queue: QueueSteps },
    events: {} as QueueEvent,
  },
  actions: {
    claim: ({ context }) => context.queue.claim(),
    readJournal: ({ context }) => context.queue.readJournal(),
    readInbox: ({ context }) => context.queue.readInbox(),
    serve: ({ context }) => context.queue.serve(),
    schedule: ({ context }) => context.queue.schedule(),
    refuse: ({ context }, problem: string) => context.queue.refuse(problem),
    reload: ({ context }) => context.queue.reload(),
  },
  guards: {
    isJustRestored: ({ context }) => context.queue.isJustRestored(),
    hasHeardNodes: ({ context }) => context.queue.hasHeardNodes(),
  },
  delays: { heartbeat: ({ context }) => context.queue.heartbeatMs },
}).createMachine({
  id: "queue",
  context: ({ input }) => ({ queue: input }),
  initial: "claiming",
  states: {
    claiming: { entry: "claim", on: { claimed: "readingJournal" } },
    readingJournal: {
      entry: "readJournal",
      on: {
        read: "readingInbox",
        restoring: "awaitingRestore",
        unreadable: { target: "stopped", actions: { type: "refuse", params: ({ event }) => event.problem } },
      },
    },
    readingInbox: {
      entry: "readInbox",
      on: { read: [{ guard: "isJustRestored", target: "serving.adopting" }, { target: "serving.scheduling" }] },
    },
    serving: {
      entry: "serve",
      initial: "scheduling",
      states: {
        /** Nodes may run tasks that the backup does not know. Nothing is launched until they have had time to say so. */
        adopting: {
          after: {
            heartbeat: [
              { guard: "hasHeardNodes", target: "scheduling" },
              { target: "adopting", reenter: true },
            ],
          },
        },
        scheduling: { entry: "schedule" },
      },
    },
    awaitingRestore: {
      entry: {
        type: "refuse",
        params: 'a backup is being restored; if that was interrupted, run "haggle restore" again',
      },
      after: { heartbeat: { actions: "reload" } },
    },
    /** Going on without a record could run a finished task again. Running tasks are left alone. */
    stopped: {},
  },
});
