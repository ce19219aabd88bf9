import { firstUnmet, formatConstraint } from "../../protocol/constraints.ts";
import { fitsBeside, fitsIn, formatResources, type Resources, subtract } from "../../protocol/resources.ts";
import type { Facts } from "../facts/facts.ts";
import { describeTask, type Reservation, type StayFacts } from "../facts/types.ts";
import type { Report } from "./violations.ts";

function problemWith({ host, spec, weight, forced }: Reservation, leaving: WeakSet<StayFacts>): string | undefined {
  const { capacity } = host.described;
  const unmet = spec.constraints.length > 0 && firstUnmet(spec.constraints, host.labelsOf(host.described));
  if (unmet) return `it does not meet ${formatConstraint(unmet)}`;
  if (host.isDrained) return "it is drained";
  if (!fitsIn(spec.resources, capacity)) return `it has only ${formatResources(capacity)}`;
  let { counted, production } = host;
  for (const stay of forced ? host.stays : []) {
    if (!leaving.has(stay)) continue;
    counted = subtract(counted, stay.weight);
    if (stay.spec.priority === "production") production = subtract(production, stay.spec.resources);
  }
  const overflow = (wanted: Resources, taken: Resources, work: string): string | undefined => {
    if (fitsBeside(wanted, taken, capacity)) return undefined;
    const beside = `${formatResources(taken)} of ${work}${forced ? " that has nowhere to go" : ""}`;
    return `${formatResources(wanted)} does not fit beside ${beside}, in ${formatResources(capacity)}`;
  };
  return (
    overflow(weight, counted, "work") ??
    (spec.priority === "production" ? overflow(spec.resources, production, "production work") : undefined)
  );
}

/** Promise 3: a node keeps to its admission rule, unless it is forced and enough of its work has somewhere to go. */
export function checkAdmission(facts: Facts, report: Report): void {
  /** Another node has reserved room for these. */
  const leaving = new WeakSet<StayFacts>();

  facts.on("admitting", (claim) => {
    const { id, host, forced } = claim;
    const problem = problemWith(claim, leaving);
    const task = problem || id.move > 0 ? facts.taskOf(id) : undefined;
    if (!task) return;
    for (const stay of task.stays) if (stay.id.attempt === id.attempt) leaving.add(stay);
    if (problem) report(3, id, `${host.name} took ${describeTask(task)}${forced ? " by force" : ""}, but ${problem}`);
  });
}
