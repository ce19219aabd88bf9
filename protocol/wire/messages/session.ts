import { z } from "zod";
import { softwareShape } from "../../compat/release.ts";
import { countSchema, durationMsSchema } from "../../spec/scalars.ts";
import { message } from "./define.ts";

/** The header of every message of a session, which delivers each numbered message once and in order. */
export const sessionHeaderSchema = z.object({
  id: z.string(),
  /** From 1. It is 0 on heartbeats and other messages that are not numbered. */
  number: countSchema,
  /** The sender has every message up to this number. */
  received: countSchema,
});
export type SessionHeader = z.infer<typeof sessionHeaderSchema>;

/** Enough for one to lead, and for two to fail at once. */
export const STAND_INS_PER_CELL = 3;

export const STAND_IN_ROLES = ["global-master", "local-master", "broker"] as const;
export type StandInRole = (typeof STAND_IN_ROLES)[number];
/** The roles that a stand-in holds. With none, it stands by. */
export const standInRolesSchema = z.array(z.enum(STAND_IN_ROLES));

/** How nodes and global masters keep a session with a cell's local master. */
export const sessionMessages = [
  message("MasterAnnouncement", { term: countSchema }),
  message("JoinRequest", {
    role: z.enum(["node", "global-master"]),
    nonce: z.string(),
    /** Tells a restarted agent from a second one with the same name. */
    identity: z.string(),
    ...softwareShape,
    /** The settings that all agents must share. */
    policy: z.record(z.string(), z.string()).optional(),
  }),
  message("JoinResponse", {
    nonce: z.string(),
    session: z.string(),
    term: countSchema,
    heartbeatMs: durationMsSchema,
    ...softwareShape,
  }),
  message("JoinRefusal", { nonce: z.string(), detail: z.string() }),
  message("Heartbeat", { beat: countSchema, wallMs: z.number().optional() }),
  message("HeartbeatResponse", { beat: countSchema }),
  message("ResendRequest", {}),
  message("SessionUnknown", { session: z.string() }),
  /** To a member with the capability `warnings`: its master's current warnings about it. */
  message("WarningsUpdate", { warnings: z.array(z.string()) }),
  /** From a node that may stand in, to a master with the capability `stand-in`. An idle one has no `roles`. */
  message("StandInUpdate", { roles: standInRolesSchema.optional() }),
  /** To a node that has sent a `StandInUpdate`: its place among the standbys, from 0. With none, it gives up its roles. */
  message("StandInNomination", { rank: countSchema.optional() }),
  /** To `groups.standIns`: the sender competes for the cell's lease, so no other node need. */
  message("StandInAnnouncement", {}),
] as const;
