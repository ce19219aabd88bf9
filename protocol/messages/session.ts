import { z } from "zod";
import { countSchema, durationMsSchema } from "../job.ts";
import { message } from "./define.ts";

/** Rides on every message of a session, which delivers each numbered message once and in order. */
export const sessionHeaderSchema = z.object({
  id: z.string(),
  /** From 1. It is 0 on heartbeats and other messages that are not numbered. */
  number: countSchema,
  /** The sender has every message up to this number. */
  received: countSchema,
});
export type SessionHeader = z.infer<typeof sessionHeaderSchema>;

/** How nodes and global masters keep a session with a cell's local master. */
export const sessionMessages = [
  message("MasterAnnouncement", { term: countSchema }),
  message("JoinRequest", {
    role: z.enum(["node", "global-master"]),
    nonce: z.string(),
    /** Tells a restarted agent from a second one with the same name. */
    identity: z.string(),
  }),
  message("JoinResponse", { nonce: z.string(), session: z.string(), term: countSchema, heartbeatMs: durationMsSchema }),
  message("JoinRefusal", { nonce: z.string(), detail: z.string() }),
  message("Heartbeat", { beat: countSchema }),
  message("HeartbeatResponse", { beat: countSchema }),
  message("ResendRequest", {}),
  message("SessionUnknown", { session: z.string() }),
] as const;
