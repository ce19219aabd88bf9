import { chooseVictims, shareFilled, type Tenant } from "../../policy/shares.ts";
import { refusalWhenForced } from "../../policy/verdict.ts";
import type { MessageOf } from "../../protocol/envelope.ts";
import { limits } from "../../protocol/limits.ts";
import { add, NO_RESOURCES, type Resources, subtract } from "../../protocol/resources.ts";
import type { StayId } from "../../protocol/stay.ts";
import type { Holds } from "./holds.ts";
import type { CellParts } from "./parts.ts";
import type { CellNode, KnownStay } from "./roster.ts";

type Request = MessageOf<"PreemptionRequest">;
type Victim = Tenant & { readonly stay: KnownStay };

/** The fewest tasks whose stopping makes room for one more task on the node. The youngest go first. */
function victimsOn({ tenants }: CellParts, node: CellNode, { job, needs, from }: Request): Victim[] | undefined {
  const { view, hold } = node;
  if ((hold && hold.job !== job) || refusalWhenForced(view, needs)) return undefined;
  let taken = add(view.counted, hold?.resources ?? NO_RESOURCES);
  const rankOf = (queue: string): number => from.findIndex((over) => over.queue === queue);
  // Under a rule that counts use, a task frees less than it asked for.
  const freedBy = (request: Resources): Resources => ({
    ...request,
    cpuMillis: (request.cpuMillis * view.counted.cpuMillis) / (view.requested.cpuMillis || 1),
    memoryBytes: (request.memoryBytes * view.counted.memoryBytes) / (view.requested.memoryBytes || 1),
  });
  const candidates: Victim[] = [];
  for (const stay of node.stays.values()) {
    const { tenancy, isCondemned } = stay;
    if (!tenancy) continue;
    const mayStop = tenancy.preemptible && (!tenancy.production || needs.priority === "production");
    const victim = { stay, queue: tenancy.queue, resources: freedBy(tenancy.resources) };
    if (isCondemned) taken = subtract(taken, victim.resources);
    else if (mayStop && rankOf(tenancy.queue) >= 0) candidates.unshift(victim);
  }
  candidates.sort((left, right) => rankOf(left.queue) - rankOf(right.queue));
  return chooseVictims(needs.resources, taken, view.capacity, candidates, (queue, amount) => {
    const over = from[rankOf(queue)];
    return (
      over !== undefined && shareFilled(subtract(add(tenants.useOf(queue), over.elsewhere), amount), over.keep) === 1
    );
  });
}

/** Verifies a request against the cell as it is, stops no more than it needs, and holds the room for its job. */
export function preempt(cell: CellParts, holds: Holds, request: Request): MessageOf<"PreemptionResponse"> {
  const { job, queue, needs, count } = request;
  const stopped: StayId[] = [];
  let granted = 0;
  const cheapestFirst = [...cell.roster.all()]
    .flatMap((node) => {
      const victims = victimsOn(cell, node, request);
      return victims ? [{ node, cost: victims.length }] : [];
    })
    .sort((left, right) => left.cost - right.cost);
  for (const { node } of cheapestFirst) {
    while (granted < count && stopped.length < limits.pageRows) {
      const victims = victimsOn(cell, node, request);
      if (!victims) break;
      for (const { stay: victim } of victims) {
        const { stay } = victim.report;
        cell.tenants.condemn(victim);
        node.session?.channel.send({ type: "StopRequest", stay, node: node.name, reason: "preempted" });
        stopped.push(stay);
      }
      holds.place(node, { job, queue, resources: needs.resources });
      granted++;
    }
  }
  return { type: "PreemptionResponse", job, granted, victims: stopped };
}
