import { z } from "zod";
import { booleanField } from "../fields.ts";
import { defineOption } from "./define.ts";

const GOES_ANYWHERE = "cannot go with {opportunistic}, which takes idle room wherever it is";

/** The task runs in room that others hold but do not use, and is evicted when they do. */
export const opportunistic = defineOption({
  field: booleanField,
  stored: { needs: { opportunistic: z.boolean().optional() } },
  rules: (_, job) => [
    [!job.preemptible, "cannot go with {preemptible: false}"],
    [job.priority === "production", "cannot go with {priority: production}"],
    [job.onDisconnect === "wait", "restarts tasks, which {onDisconnect: wait} forbids"],
    [job.resources.countableMillis, "can use only cpu and memory, which are measured"],
    [(job.migration ?? "never") !== "never", "is evicted, not moved: drop {migration}"],
  ],
  excludes: { spread: GOES_ANYWHERE, prefer: GOES_ANYWHERE, preemption: "cannot go with {opportunistic}" },
  controlsAllocation: true,
  toTask: () => ({ opportunistic: true, migration: "never" as const }),
});
