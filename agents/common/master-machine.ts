import { setup } from "xstate";

export interface Candidacy {
  /** Watches the lease, and says `vacant` once it may be claimed. */
  standBy(): void;
  claim(): void;
  lead(): void;
  judge(): void;
  stepDown(): void;
}

/** The life of a local or global master. It leads only while it holds its lease in the ledger. */
export const masterMachine = setup({
  types: {
    input: {} as Candidacy,
    context: {} as { master: Candidacy },
    events: {} as { type: "read" | "vacant" | "won" | "lost" | "heardEnough" | "unreadable" | "readable" | "leave" },
  },
  actions: {
    standBy: ({ context }) => context.master.standBy(),
    claim: ({ context }) => context.master.claim(),
    lead: ({ context }) => context.master.lead(),
    judge: ({ context }) => context.master.judge(),
    stepDown: ({ context }) => context.master.stepDown(),
  },
}).createMachine({
  id: "master",
  context: ({ input }) => ({ master: input }),
  initial: "reading",
  on: { leave: ".left", unreadable: ".stopped" },
  states: {
    reading: { on: { read: "standingBy" } },
    standingBy: { entry: "standBy", on: { vacant: "claiming" } },
    claiming: { entry: "claim", on: { won: "leading", lost: "standingBy" } },
    leading: {
      entry: "lead",
      exit: "stepDown",
      on: { lost: "standingBy" },
      initial: "listening",
      states: {
        /** It places work, but calls nobody lost: the silence may be its own. */
        listening: { on: { heardEnough: "active" } },
        active: { entry: "judge" },
      },
    },
    /** A later release may hold the lease, and this one cannot tell for how long. */
    stopped: { on: { readable: "standingBy" } },
    left: { on: { unreadable: {} } },
  },
});
