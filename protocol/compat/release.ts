import { z } from "zod";

/** This release, as in package.json. */
export const RELEASE = "0.2.0";
/** The one release whose agents do not say which they are. */
export const FIRST_RELEASE = "0.1.0";

export const capabilitiesSchema = z.array(z.string().max(64)).max(256);

/** An agent's release and capabilities. Decisions use only the capabilities; the release is for display. */
export const softwareShape = {
  release: z.string().max(64).optional(),
  capabilities: capabilitiesSchema.optional(),
};
export type Software = Readonly<z.infer<z.ZodObject<typeof softwareShape>>>;

export function releaseOf({ release }: Software): string {
  return release ?? FIRST_RELEASE;
}
