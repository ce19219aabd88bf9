import { z } from "zod";
import { choiceField } from "../fields.ts";
import { defineOption } from "./define.ts";

const MODES = ["kill", "suspend", "shrink"] as const;

/** How a task gives way to one of a higher priority. Absent: `kill`. */
export const preemption = defineOption({
  field: choiceField(MODES),
  stored: { task: { preemption: z.enum(MODES).optional() } },
  rules: (mode, job) => [
    [!job.preemptible, "cannot go with {preemptible: false}"],
    [job.priority === "production", "does nothing: production is never preempted"],
    [mode === "kill" && job.onDisconnect === "wait", "kill runs a task again, which {onDisconnect: wait} forbids"],
  ],
  toTask: (mode) => ({ preemption: mode }),
});
