import { assign, setup } from "xstate";
import { DISRUPTION_REQUEST_EVERY_MS } from "../../common/timeouts.ts";

export const OFFER_EVERY_MS = 250;
/** How long a halted task waits for the ledger, and then for the target. */
export const HANDOVER_TIMEOUT_MS = 10_000;

/** A request that is repeated until it is answered or times out. */
export type MoveRequest = "reservation" | "permit" | "offer";
/** What a move can wait for in vain, once it has a target. */
export type MoveTimeout = "permit" | "ledger" | "offer" | "offerInDoubt";

export interface MoveEffects {
  readonly replyMs: number;
  readonly isDryRun: boolean;
  /** The task makes room for a forced one. */
  readonly isDisplaced: boolean;
  /** The move interrupts a service that has `maxUnavailable`. */
  readonly needsPermit: boolean;
  readonly mayRunTwice: boolean;
  /** The task has not been told to stop, and the node has its lease unless the task may run twice. */
  readonly mayOffer: boolean;
  mayRetry(request: MoveRequest, tries: number): boolean;
  problemOf(timeout: MoveTimeout): string;
  negotiate(): void;
  requestReservation(): void;
  tryNextTarget(): void;
  /** Tells the master where the task is going, and renews the reservation for as long as the move lasts. */
  holdReservation(): void;
  requestPermit(): void;
  transfer(): void;
  reportDeparture(): void;
  offer(): void;
  depart(): void;
  resume(): void;
  releaseReservation(): void;
}

export type MoveEvent =
  | { type: "turn" | "chosen" | "refused" | "reserved" | "gateOpened" | "permitted" }
  | { type: "transferred" | "recorded" | "accepted" }
  | { type: "abort" | "failedRunning" | "failedHalted" | "declined"; problem: string };

export const moveMachine = setup({
  types: {
    input: {} as MoveEffects,
    context: {} as { move: MoveEffects; tries: number; problem?: string },
    events: {} as MoveEvent,
  },
  actions: {
    negotiate: ({ context }) => context.move.negotiate(),
    requestReservation: ({ context }) => context.move.requestReservation(),
    tryNextTarget: ({ context }) => context.move.tryNextTarget(),
    holdReservation: ({ context }) => context.move.holdReservation(),
    requestPermit: ({ context }) => context.move.requestPermit(),
    transfer: ({ context }) => context.move.transfer(),
    reportDeparture: ({ context }) => context.move.reportDeparture(),
    offer: ({ context }) => context.move.offer(),
    depart: ({ context }) => context.move.depart(),
    resume: ({ context }) => context.move.resume(),
    releaseReservation: ({ context }) => context.move.releaseReservation(),
    resetTries: assign({ tries: 1 }),
    countTry: assign({ tries: ({ context }) => context.tries + 1 }),
    noteProblem: assign({ problem: ({ event }) => ("problem" in event ? event.problem : undefined) }),
    noteTimeout: assign({ problem: ({ context }, timeout: MoveTimeout) => context.move.problemOf(timeout) }),
  },
  guards: {
    isDryRun: ({ context }) => context.move.isDryRun,
    isDisplaced: ({ context }) => context.move.isDisplaced,
    needsPermit: ({ context }) => context.move.needsPermit,
    mayRunTwice: ({ context }) => context.move.mayRunTwice,
    mayOffer: ({ context }) => context.move.mayOffer,
    mayRetry: ({ context }, request: MoveRequest) => context.move.mayRetry(request, context.tries),
  },
  delays: {
    reply: ({ context }) => context.move.replyMs,
    permitRetry: DISRUPTION_REQUEST_EVERY_MS,
    ledgerTimeout: HANDOVER_TIMEOUT_MS,
    offerRetry: OFFER_EVERY_MS,
  },
}).createMachine({
  id: "move",
  description:
    "One move, as its source sees it. The source owns the task until it offers it, and takes it back if the target " +
    "declines. `mayRunTwice` means `onDisconnect: replace`. `abort` comes only before the transfer, or if the task ends.",
  context: ({ input }) => ({ move: input, tries: 1 }),
  initial: "queued",
  on: { abort: { target: ".failed", actions: "noteProblem" } },
  states: {
    queued: {
      description: "It waits for its turn, as a node makes a few moves at a time, and for its task to have started.",
      on: { turn: { target: "negotiating", actions: "negotiate" } },
    },
    negotiating: {
      description: "A negotiation chooses the best target that is left, or aborts the move if there is none.",
      entry: "resetTries",
      on: { chosen: [{ guard: "isDryRun", target: "planned" }, { target: "reserving" }] },
    },
    reserving: {
      description: "The target is asked to hold room for the task, for up to 30 s, and may refuse.",
      entry: "requestReservation",
      on: {
        reserved: [
          { guard: "isDisplaced", target: "reserved.awaitingGate" },
          { guard: "needsPermit", target: "reserved.awaitingPermit" },
          { target: "reserved.transferring" },
        ],
        refused: { target: "negotiating", actions: "tryNextTarget" },
      },
      after: {
        reply: [
          {
            guard: { type: "mayRetry", params: "reservation" },
            target: "reserving",
            reenter: true,
            actions: "countTry",
          },
          { target: "negotiating", actions: "tryNextTarget" },
        ],
      },
    },
    reserved: {
      description: "Both nodes hold room for the task.",
      entry: ["holdReservation", "resetTries"],
      initial: "transferring",
      states: {
        awaitingGate: {
          description: "A task that a forced one displaces goes only once all that it displaces have a target.",
          // The permit comes last: two replicas that are displaced together would otherwise deadlock.
          on: { gateOpened: [{ guard: "needsPermit", target: "awaitingPermit" }, { target: "transferring" }] },
        },
        awaitingPermit: {
          description: "The queue's master is asked whether the service can spare this replica (maxUnavailable).",
          entry: "requestPermit",
          on: { permitted: "transferring" },
          after: {
            permitRetry: [
              {
                guard: { type: "mayRetry", params: "permit" },
                target: "awaitingPermit",
                reenter: true,
                actions: "countTry",
              },
              { target: "#move.failed", actions: { type: "noteTimeout", params: "permit" } },
            ],
          },
        },
        transferring: {
          description:
            "The driver sends the task's state, and fails if the target falls silent. It halts the task first, or in a live move last.",
          entry: ["transfer", "resetTries"],
          on: {
            transferred: [
              { guard: "mayRunTwice", target: "readyToOffer", actions: "reportDeparture" },
              { target: "recording", actions: "reportDeparture" },
            ],
            failedRunning: { target: "#move.failed", actions: "noteProblem" },
            failedHalted: { target: "#move.resumed", actions: "noteProblem" },
          },
        },
        recording: {
          description: "A task that may never run twice goes only once the ledger knows where to look for it.",
          on: { recorded: "readyToOffer" },
          after: { ledgerTimeout: { target: "#move.resumed", actions: { type: "noteTimeout", params: "ledger" } } },
        },
        readyToOffer: {
          description: "The offer is held back while the task is being stopped, or needs a lease that the node lacks.",
          always: { guard: "mayOffer", target: "offering" },
          on: { recorded: { target: "readyToOffer", reenter: true, actions: "resetTries" } },
          after: {
            offerRetry: [
              {
                guard: { type: "mayRetry", params: "offer" },
                target: "readyToOffer",
                reenter: true,
                actions: "countTry",
              },
              { target: "#move.resumed", actions: { type: "noteTimeout", params: "offer" } },
            ],
          },
        },
        offering: {
          description: "The target is asked to start the task, for up to 10 s. From now on it may be running there.",
          entry: "offer",
          on: { accepted: "#move.handedOver", declined: { target: "#move.resumed", actions: "noteProblem" } },
          after: {
            offerRetry: [
              { guard: { type: "mayRetry", params: "offer" }, target: "offering", reenter: true, actions: "countTry" },
              { guard: "mayRunTwice", target: "#move.resumed", actions: { type: "noteTimeout", params: "offer" } },
              { target: "#move.leftToMasters", actions: { type: "noteTimeout", params: "offerInDoubt" } },
            ],
          },
        },
      },
    },
    planned: { description: "A dry run has found where the task would go.", type: "final" },
    handedOver: { description: "The task runs on the target, and its stay here ends.", type: "final", entry: "depart" },
    resumed: {
      description: "The halted task goes on here, as a new stay that outranks any that the target may have started.",
      type: "final",
      entry: ["resume", "releaseReservation"],
    },
    leftToMasters: {
      description: "The target may be running the task, so it must not run here. The masters will ask the target.",
      type: "final",
      entry: ["depart", "releaseReservation"],
    },
    failed: {
      description: "The task runs on as it was, or has ended.",
      type: "final",
      entry: "releaseReservation",
    },
  },
});
