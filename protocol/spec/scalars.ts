import { z } from "zod";
import { limits } from "../limits.ts";

// Values as messages and records hold them. fields.ts has them as users write them.

export const countSchema = z.number().int().nonnegative();
export const durationMsSchema = z.number().nonnegative();
/** Any text. It is escaped wherever it enters a subject or a path. */
export const nameSchema = z.string().min(1).max(limits.nameLength);
export const jobIdSchema = z.string().regex(/^[a-z0-9]{1,32}$/);
