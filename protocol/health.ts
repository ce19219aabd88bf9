import { z } from "zod";

/** What a node checks of its own machine. */
export const HEALTH_CHECKS = ["disk", "keeper", "clock", "gpu"] as const;
export type HealthCheck = (typeof HEALTH_CHECKS)[number];

/** A failing check. `check` is any text, as a later release may have more. */
export const problemSchema = z.object({
  check: z.string(),
  /** What is wrong and where, such as `the disk of /var/lib/haggle-node is full`. It does not change while it lasts. */
  detail: z.string(),
});
export type Problem = Readonly<z.infer<typeof problemSchema>>;

export function formatProblems(problems: readonly Problem[]): string {
  return `is sick: ${problems.map(({ detail }) => detail).join("; ")}`;
}
