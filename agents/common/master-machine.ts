import { setup } from "xstate";

export interface Candidacy {
  /** Watches the lease, and says `vacant` once it may be claimed. A dedicated master recalls it from a stand-in. */
  standBy(): void;
  claim(): void;
  lead(): void;
  judge(): void;
  stepDown(): void;
}

export const masterMachine = setup({
  types: {
    input: {} as Candidacy,
    context: {} as { master: Candidacy },
    events: {} as {
      type: "read" | "vacant" | "won" | "lost" | "recalled" | "heardEnough" | "unreadable" | "readable" | "leave";
    },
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
  description: "A local or global master leads only while it holds its lease in the ledger.",
  context: ({ input }) => ({ master: input }),
  initial: "reading",
  on: { leave: ".left", unreadable: ".stopped" },
  states: {
    reading: { description: "It reads the lease from the ledger.", on: { read: "standingBy" } },
    standingBy: {
      description: "Another master holds the lease, and keeps renewing it.",
      entry: "standBy",
      on: { vacant: "claiming" },
    },
    claiming: {
      description: "It writes the lease, unless that has changed meanwhile.",
      entry: "claim",
      on: { won: "leading", lost: "standingBy" },
    },
    leading: {
      description: "It holds the lease, and renews it at each heartbeat.",
      entry: "lead",
      exit: "stepDown",
      on: { lost: "standingBy", recalled: "standingBy" },
      initial: "listening",
      states: {
        listening: {
          description: "It places work, but calls nobody lost: the silence may be its own.",
          on: { heardEnough: "active" },
        },
        active: { description: "Every lease that an earlier master gave has run out.", entry: "judge" },
      },
    },
    stopped: {
      description: "It cannot read the lease, which a later release may hold.",
      on: { readable: "standingBy" },
    },
    left: { description: "It has given up the lease for good.", on: { unreadable: {} } },
  },
});
