import { firstUnmet, formatConstraint } from "../../protocol/constraints.ts";
import { add, fitsBeside, fitsIn, formatResources, NO_RESOURCES, type Resources } from "../../protocol/resources.ts";
import type { Facts } from "../facts/facts.ts";
import { describeTask, type Reservation } from "../facts/types.ts";
import type { Report } from "./violations.ts";

function problemWith({ host, spec, weight, forced }: Reservation): string | undefined {
  const { capacity } = host.described;
  const overflow = (wanted: Resources, taken: Resources, kind: string): string | undefined =>
    fitsBeside(wanted, taken, capacity)
      ? undefined
      : `${formatResources(wanted)} does not fit beside ${formatResources(taken)} ${kind} in ${formatResources(capacity)}`;
  const unmet = spec.constraints.length > 0 && firstUnmet(spec.constraints, host.labelsOf(host.described));
  if (unmet) return `it does not meet ${formatConstraint(unmet)}`;
  if (host.isDrained) return "it is drained";
  if (!fitsIn(spec.resources, capacity)) return `it has only ${formatResources(capacity)}`;
  if (forced) {
    const fixed = [...host.stays].filter((stay) => stay.spec.migration === "never");
    const taken = fixed.reduce((sum, stay) => add(sum, stay.weight), NO_RESOURCES);
    return overflow(weight, taken, "of work that cannot move");
  }
  return (
    overflow(weight, host.counted, "of other work") ??
    (spec.priority === "production" ? overflow(spec.resources, host.production, "of production work") : undefined)
  );
}

/** Promise 3: a node keeps to its admission rule unless it is forced, and is forced only where work can make way. */
export function checkAdmission(facts: Facts, report: Report): void {
  facts.on("admitting", (claim) => {
    const problem = problemWith(claim);
    const task = problem && facts.taskOf(claim.id);
    if (!task) return;
    report(
      3,
      claim.id,
      `${claim.host.name} took ${describeTask(task)}${claim.forced ? " by force" : ""}, but ${problem}`,
    );
  });
}
