import { z } from "zod";

/** This release, as in package.json. */
export const RELEASE = "0.2.0";
/** The one release whose agents do not say which they are. */
export const FIRST_RELEASE = "0.1.0";

export const capabilitiesSchema = z.array(z.string().max(64)).max(256);

/** What an agent says of its software. It goes by capabilities alone: the release is for people. */
export const softwareShape = {
  release: z.string().max(64).optional(),
  capabilities: capabilitiesSchema.optional(),
};
export type Software = Readonly<z.infer<z.ZodObject<typeof softwareShape>>>;

export function releaseOf({ release }: Software): string {
  return release ?? FIRST_RELEASE;
}
