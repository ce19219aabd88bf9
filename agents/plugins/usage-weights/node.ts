import { ruleOf } from "../../../policy/admission.ts";
import { countUnsatisfiedOn, FIRST_PENALTY } from "../../../policy/flex.ts";
import { NO_RESOURCES } from "../../../protocol/resources.ts";
import type { Message } from "../../../protocol/wire/envelope.ts";
import type { NodeParts } from "../../node/parts.ts";
import type { Resident } from "../../node/stays/residents.ts";
import type { NodeFeature } from "../api/node.ts";

const REWEIGH_EVERY_MS = 30_000;

/** At a node: keeps each task's weight up to date, under the rules that follow tasks over time. */
export class Weigher implements NodeFeature {
  private penalty = FIRST_PENALTY;
  private readonly weighedAtMs = new WeakMap<Resident, number>();

  constructor(private readonly node: NodeParts) {
    if (node.policy.admission === "reclaim") node.scope.every(REWEIGH_EVERY_MS, () => this.weighAll());
  }

  started(resident: Resident): void {
    this.measured(resident);
  }

  measured(resident: Resident): void {
    const { scope, policy, residents } = this.node;
    const { assignment, terms, startedAtMs } = resident;
    const { use } = terms;
    if (!use) return;
    const nowMs = scope.clock.nowMs();
    const elapsedMs = nowMs - (this.weighedAtMs.get(resident) ?? nowMs);
    // A task that has moved here was admitted by its settled weight.
    const ageMs = assignment.stay.move > 0 ? Number.POSITIVE_INFINITY : nowMs - startedAtMs;
    const previous = terms.weight && { weight: terms.weight, elapsedMs };
    const observed = { request: assignment.spec.resources, use, ageMs, previous, penalty: this.penalty };
    this.weighedAtMs.set(resident, nowMs);
    residents.adjust(resident, { weight: ruleOf(policy).weightOverTime?.(observed) });
  }

  changed(): void {
    const { occupancy, residents, policy } = this.node;
    const { used, capacity, unsatisfied: before = 0 } = occupancy.view;
    if (policy.admission !== "flex") return;
    const unsatisfied = countUnsatisfiedOn(used, capacity, () =>
      residents.running().map(({ assignment, footprint }) => ({
        request: assignment.spec.resources,
        demand: footprint?.used ?? NO_RESOURCES,
      })),
    );
    if (unsatisfied !== before) occupancy.amend({ unsatisfied });
  }

  receiveFromMaster(message: Message): void {
    if (message.type !== "PenaltyUpdate") return;
    this.penalty = message.penalty;
    this.weighAll();
  }

  private weighAll(): void {
    for (const resident of this.node.residents.running()) this.started(resident);
    this.node.uplink.updateSoon();
  }
}
