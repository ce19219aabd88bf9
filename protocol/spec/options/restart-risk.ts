import { z } from "zod";
import { limits } from "../../limits.ts";
import { fractionField } from "../fields.ts";
import { defineOption } from "./define.ts";

/** Spare room is held, so that the chance of a lost task finding none is under this. */
export const restartRisk = defineOption({
  field: fractionField.refine((risk) => risk > 0 && risk < 1, "must be between 0 and 1"),
  stored: { job: { restartRisk: z.number().optional() } },
  rules: (_, job) => [
    [job.onDisconnect === "wait", "cannot go with {onDisconnect: wait}"],
    [job.count > limits.tasksWithBackups, `takes at most ${limits.tasksWithBackups} tasks`],
  ],
  excludes: {
    spread: "cannot go with {restartRisk}, which spreads over racks by itself",
    prefer: "cannot go with {restartRisk}, which chooses nodes by rack alone",
  },
  controlsAllocation: true,
  toJob: (risk) => ({ restartRisk: risk }),
});
