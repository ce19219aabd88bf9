import { setup } from "xstate";

export interface StandInEffects {
  readonly heartbeatMs: number;
  readonly isNominated: boolean;
  readonly isCutOff: boolean;
  /** A random wait before it volunteers. */
  backOffMs(): number;
  /** Tells the nodes that have no session that it competes for the cell's lease. */
  announce(): void;
  announceLater(): void;
  /** Starts to watch each role, and to take up those that are vacant. */
  standBy(): void;
  handBack(): void;
  stopRoles(): void;
  /** Tells the local master which roles it holds. */
  report(): void;
}

export type StandInEvent =
  | "joined"
  | "cutOff"
  | "nominated"
  | "dismissed"
  /** Its own announcement has come back, so NATS is up. */
  | "echoed"
  /** Another node has announced itself, or a master has refused this one. */
  | "heardOther"
  | "holdsRoles"
  | "holdsNone"
  | "leave";

/** A node that competes repeats its announcement at each heartbeat, and two may be lost. */
const SILENT_HEARTBEATS = 3;

const BY_SESSION = [
  { guard: "isNominated", target: "active" },
  { guard: "isCutOff", target: "cutOff" },
  { target: "idle" },
] as const;

export const standInMachine = setup({
  types: {
    input: {} as StandInEffects,
    context: {} as { standIn: StandInEffects },
    events: {} as { type: StandInEvent },
  },
  actions: {
    announce: ({ context }) => context.standIn.announce(),
    announceLater: ({ context }) => context.standIn.announceLater(),
    standBy: ({ context }) => context.standIn.standBy(),
    handBack: ({ context }) => context.standIn.handBack(),
    stopRoles: ({ context }) => context.standIn.stopRoles(),
    report: ({ context }) => context.standIn.report(),
  },
  guards: {
    isNominated: ({ context }) => context.standIn.isNominated,
    isCutOff: ({ context }) => context.standIn.isCutOff,
  },
  delays: {
    backOff: ({ context }) => context.standIn.backOffMs(),
    heartbeat: ({ context }) => context.standIn.heartbeatMs,
    silence: ({ context }) => SILENT_HEARTBEATS * context.standIn.heartbeatMs,
  },
}).createMachine({
  id: "standIn",
  description: "Beside a node, it takes up the master and broker roles that no dedicated agent holds.",
  context: ({ input }) => ({ standIn: input }),
  initial: "starting",
  on: { leave: ".left" },
  states: {
    starting: { description: "It starts as its node's session is.", always: BY_SESSION },
    idle: {
      description: "Its node has a master. It watches nothing, and has no timer.",
      on: { nominated: "active", cutOff: "cutOff" },
    },
    cutOff: {
      description: "Its node has no master. Of all such nodes, only the first to speak competes for the lease.",
      on: { joined: "idle" },
      initial: "waiting",
      states: {
        waiting: {
          description: "It waits for a random time.",
          on: { heardOther: "deferring" },
          after: { backOff: "volunteering" },
        },
        volunteering: {
          description: "It goes on only if it hears itself first, so an outage of NATS gathers no herd.",
          entry: "announce",
          on: { echoed: { target: "#standIn.active", actions: "announceLater" }, heardOther: "deferring" },
          after: { heartbeat: "deferring" },
        },
        deferring: {
          description: "It leaves the lease to another node, for as long as it hears from that.",
          on: { heardOther: { target: "deferring", reenter: true } },
          after: { silence: "waiting" },
        },
      },
    },
    active: {
      description: "It watches the leases and the brokers, and creates the ledger if that is missing.",
      entry: ["standBy", "report"],
      exit: "handBack",
      on: { dismissed: "handingBack", cutOff: { actions: "announce" }, echoed: { actions: "announceLater" } },
      initial: "standingBy",
      states: {
        standingBy: {
          description: "Every role is held by another.",
          on: { holdsRoles: { target: "acting", actions: "report" } },
        },
        acting: {
          description: "It holds some roles, each until a dedicated agent is there for it.",
          on: { holdsRoles: { actions: "report" }, holdsNone: { target: "standingBy", actions: "report" } },
        },
      },
    },
    handingBack: {
      description: "Other nodes stand by in its place. Its masters have stepped down, and mark their leases vacant.",
      entry: "report",
      exit: "stopRoles",
      after: { heartbeat: BY_SESSION },
    },
    left: { description: "Its node is stopping, and it takes up no role again.", on: { leave: {} } },
  },
});
