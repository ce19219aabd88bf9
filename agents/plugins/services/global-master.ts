import type { MasterContext, MasterPlugin } from "../api/global-master.ts";
import { Availability } from "./availability.ts";
import { DisruptionBudget } from "./disruption-budget.ts";
import { Rollouts } from "./rollouts.ts";

/** Updates and moves both take a service's tasks down, so they share one count of those that serve. */
export function servicePlugins(context: MasterContext): MasterPlugin[] {
  const availability = new Availability(context);
  return [new Rollouts(availability), new DisruptionBudget(context, availability)];
}
