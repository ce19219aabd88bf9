import { add, amountOf, NO_RESOURCES, type Resources } from "../../protocol/resources.ts";
import type { TaskSpec } from "../../protocol/spec/job.ts";

/** The most that a task holds of each resource. A phase takes one unit of its own, which is not in the request. */
export function peakRequestOf({ resources, phases = [] }: Pick<TaskSpec, "resources" | "phases">): Resources {
  let peak = resources;
  for (const name of phases) {
    const millis = Math.max(0, 1000 - amountOf(peak, name));
    peak = add(peak, {
      ...NO_RESOURCES,
      ...(name === "cpu" ? { cpuMillis: millis } : { countableMillis: { [name]: millis } }),
    });
  }
  return peak;
}
