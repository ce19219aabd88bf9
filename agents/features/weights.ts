import { ruleOf } from "../../policy/admission.ts";
import { countUnsatisfiedOn, FIRST_PENALTY, nextPenalty } from "../../policy/flex.ts";
import type { Message } from "../../protocol/envelope.ts";
import { NO_RESOURCES } from "../../protocol/resources.ts";
import type { CellParts } from "../local-master/parts.ts";
import type { CellNode, NodeChange } from "../local-master/roster.ts";
import type { NodeParts } from "../node/parts.ts";
import type { Resident } from "../node/residents.ts";
import type { CellExtension } from "../strategies/seam.ts";
import type { NodeFeature } from "./seam.ts";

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

/** At a local master, under `admission: flex`: steers the cell's penalty by the share of tasks that are satisfied. */
export class PenaltyController implements Partial<CellExtension> {
  private penalty = FIRST_PENALTY;
  private quality = 1;

  constructor(private readonly cell: CellParts) {
    cell.scope.every(cell.policy.controlPeriodMs, () => this.control());
  }

  nodeChanged(node: CellNode, change: NodeChange): void {
    if (change === "reshaped" && node.isSynced) this.tell(node);
  }

  private control(): void {
    const nodes = [...this.cell.roster.all()].filter(({ isSynced }) => isSynced);
    const tasks = nodes.reduce((sum, { said }) => sum + said.tasks, 0);
    // An empty cell says nothing about how safe the penalty is.
    if (tasks === 0) return;
    const quality = 1 - nodes.reduce((sum, { said }) => sum + (said.unsatisfied ?? 0), 0) / tasks;
    const before = this.penalty;
    this.penalty = nextPenalty(before, quality, this.quality);
    this.quality = quality;
    if (this.penalty !== before) for (const node of nodes) this.tell(node);
  }

  private tell({ session }: CellNode): void {
    session?.channel.send({ type: "PenaltyUpdate", penalty: this.penalty });
  }
}
