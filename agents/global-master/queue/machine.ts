import { assign, sendTo, setup } from "xstate";

export interface QueueEffects {
  readonly heartbeatMs: number;
  claim(): void;
  readJournal(): void;
  readInbox(): void;
  /** Answers questions, asks the cells after its stays, and takes up the jobs that were read. */
  serve(): void;
  /** Gives the waiting jobs their places in the backlog. */
  schedule(): void;
  /** Whether nodes have had time to say what they run. */
  hasHeardNodes(): boolean;
  /** Answers every question with why the queue is not served. */
  refuse(problem: string): void;
  /** Has a new actor take the queue over. */
  reload(): void;
}

type QueueEvent =
  | { type: "claimed" | "restoring" | "inboxRead" | "entered" }
  | { type: "journalRead"; isJustRestored: boolean }
  | { type: "unreadable"; problem: string };

/** The queue acts by the tags `serving` and `scheduling`. */
export const queueMachine = setup({
  types: {
    input: {} as QueueEffects,
    context: {} as { queue: QueueEffects; isJustRestored: boolean },
    events: {} as QueueEvent,
    tags: {} as "serving" | "scheduling",
  },
  actions: {
    claim: ({ context }) => context.queue.claim(),
    readJournal: ({ context }) => context.queue.readJournal(),
    noteRestore: assign((_, isJustRestored: boolean) => ({ isJustRestored })),
    readInbox: ({ context }) => context.queue.readInbox(),
    // An entry action still sees the old state's tags, so an effect that needs the new ones runs on this event.
    sendEntered: sendTo(({ self }) => self, { type: "entered" }),
    serve: ({ context }) => context.queue.serve(),
    schedule: ({ context }) => context.queue.schedule(),
    refuse: ({ context }, problem: string) => context.queue.refuse(problem),
    reload: ({ context }) => context.queue.reload(),
  },
  guards: {
    isJustRestored: ({ context }) => context.isJustRestored,
    hasHeardNodes: ({ context }) => context.queue.hasHeardNodes(),
  },
  delays: { heartbeat: ({ context }) => context.queue.heartbeatMs },
}).createMachine({
  id: "queue",
  description: "How a global master takes a queue over. It keeps nothing that it cannot read again this way.",
  context: ({ input }) => ({ queue: input, isJustRestored: false }),
  initial: "claiming",
  states: {
    claiming: {
      description: "Writes a claim to the journal, which fences the earlier owner.",
      entry: "claim",
      on: { claimed: "readingJournal" },
    },
    readingJournal: {
      description: "Reads the state of every task, up to its own claim.",
      entry: "readJournal",
      on: {
        journalRead: {
          target: "readingInbox",
          actions: { type: "noteRestore", params: ({ event }) => event.isJustRestored },
        },
        restoring: "awaitingRestore",
        unreadable: { target: "stopped", actions: { type: "refuse", params: ({ event }) => event.problem } },
      },
    },
    readingInbox: {
      description: "Reads the submitted jobs and the requests to cancel them, and acts on none yet.",
      entry: "readInbox",
      on: { inboxRead: "serving" },
    },
    serving: {
      description: "Answers questions, follows tasks, and takes up each job as it comes.",
      tags: "serving",
      initial: "resuming",
      states: {
        resuming: {
          description: "Takes up the jobs that it has read, all before the first launch.",
          entry: "sendEntered",
          on: {
            entered: [
              { guard: "isJustRestored", target: "adopting", actions: "serve" },
              { target: "scheduling", actions: "serve" },
            ],
          },
        },
        adopting: {
          description: "After a restore, launches nothing until nodes have reported tasks that the backup lacks.",
          after: {
            heartbeat: [
              { guard: "hasHeardNodes", target: "scheduling" },
              { target: "adopting", reenter: true },
            ],
          },
        },
        scheduling: {
          description: "Offers its waiting jobs to the plugins and the dispatcher.",
          tags: "scheduling",
          entry: "sendEntered",
          on: { entered: { actions: "schedule" } },
        },
      },
    },
    awaitingRestore: {
      description: "A backup is being restored. Refuses questions, and starts over after a heartbeat.",
      entry: {
        type: "refuse",
        params: 'a backup is being restored; if that was interrupted, run "haggle restore" again',
      },
      after: { heartbeat: { actions: "reload" } },
    },
    stopped: {
      description:
        "A record cannot be read, and going on could run a finished task again. Running tasks are left alone.",
    },
  },
});
