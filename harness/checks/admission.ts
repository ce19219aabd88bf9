import {
  countableOf,
  fitsBeside,
  fitsIn,
  formatResources,
  type Resources,
  subtract,
} from "../../protocol/resources.ts";
import { firstUnmet, formatConstraint } from "../../protocol/spec/constraints.ts";
import type { Facts } from "../facts/facts.ts";
import { describeTask, type Reservation, type StayFacts, throttled } from "../facts/types.ts";
import type { ReportViolation } from "./violations.ts";

const DEVICE_MILLIS = 1000;

function problemWithGpus({ host, spec, devices = [] }: Reservation): string | undefined {
  const askedMillis = countableOf(spec.resources, "gpu");
  const present = Math.floor(countableOf(host.described.capacity, "gpu") / DEVICE_MILLIS);
  if (askedMillis === 0 || present === 0) return undefined;
  const given = new Set(devices.filter((device) => device < present));
  if (given.size !== Math.ceil(askedMillis / DEVICE_MILLIS)) return `it gave it ${given.size} GPUs`;
  const claims = [{ spec, devices }, ...host.stays, ...(host.reservations?.values() ?? [])];
  for (const device of given) {
    const sharers = claims.filter((claim) => claim.devices?.includes(device));
    const shares = sharers.map((claim) => Math.min(DEVICE_MILLIS, countableOf(claim.spec.resources, "gpu")));
    if (shares.reduce((sum, millis) => sum + millis) > DEVICE_MILLIS) return `its GPU ${device} has no room for it`;
  }
  return undefined;
}

function problemWith({ host, spec, weight, forced }: Reservation, leaving: WeakSet<StayFacts>): string | undefined {
  const { capacity } = host.described;
  const unmet = spec.constraints.length > 0 && firstUnmet(spec.constraints, host.labelsOf(host.described));
  if (unmet) return `it does not meet ${formatConstraint(unmet)}`;
  if (host.isDrained) return "it is drained";
  if (host.knowsOfFullDisk) return "it knows that it is sick";
  if (!fitsIn(spec.resources, capacity)) return `it has only ${formatResources(capacity)}`;
  let { counted, production } = host;
  for (const stay of forced ? host.stays : []) {
    if (!leaving.has(stay)) continue;
    counted = subtract(counted, throttled(stay.weight, stay.throttledToMillis));
    if (stay.spec.priority === "production") production = subtract(production, stay.minRequest);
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

/** Promise 3: a node obeys its admission rule. A forced placement may count on the room of tasks that are leaving. */
export function checkAdmission(facts: Facts, report: ReportViolation): void {
  /** Stays for which another node has reserved room. */
  const leaving = new WeakSet<StayFacts>();

  facts.on("admitting", (claim) => {
    const { id, host, forced } = claim;
    const missing = facts.capabilityMissingAt(host.name, claim.spec);
    const problem = missing ? `it lacks ${missing}` : (problemWith(claim, leaving) ?? problemWithGpus(claim));
    const task = problem || id.move > 0 ? facts.taskOf(id) : undefined;
    if (!task) return;
    for (const stay of task.stays) if (stay.id.attempt === id.attempt) leaving.add(stay);
    if (problem) report(3, id, `${host.name} took ${describeTask(task)}${forced ? " by force" : ""}, but ${problem}`);
  });

  if (facts.outdated.size === 0) return;
  facts.on("arrived", ({ message }, receiver, lost) => {
    const spec = "assignment" in message ? message.assignment.spec : "spec" in message ? message.spec : undefined;
    const missing = spec && !lost && facts.capabilityMissingAt(receiver, spec);
    if (missing) report(3, { agent: receiver }, `${receiver} was sent a job that requires ${missing}, which it lacks`);
  });
}
