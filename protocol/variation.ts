import { z } from "zod";

/**
 * How the use of a task, or of all a node's tasks, has varied of late. Its parts are whole numbers that add up over
 * independent tasks. Steady use has none.
 */
export const variationSchema = z.object({
  /** Mean use less present use, so that whatever is added to a node's `used` counts in its mean too. */
  cpuOffsetMillis: z.number(),
  memoryOffsetBytes: z.number(),
  cpuVarianceMillis2: z.number().nonnegative(),
  /** In MiB², as sums of bytes² would not be exact. */
  memoryVarianceMib2: z.number().nonnegative(),
});
export type Variation = Readonly<z.infer<typeof variationSchema>>;
