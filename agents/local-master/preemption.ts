import { withDevices } from "../../policy/gpus.ts";
import { startingWeight } from "../../policy/overcommit.ts";
import { shareFilled } from "../../policy/shares.ts";
import { refusalOf, refusalWhenForced, withTask } from "../../policy/verdict.ts";
import {
  chooseVictims,
  type RankedVictim,
  shrinkEvenly,
  sizeOf,
  type VictimCost,
  victimScore,
} from "../../policy/victims.ts";
import { limits } from "../../protocol/limits.ts";
import type { NodeView } from "../../protocol/node-view.ts";
import { add, countableOf, fitsBeside, NO_RESOURCES, type Resources, subtract } from "../../protocol/resources.ts";
import { rankOfPriority } from "../../protocol/spec/job.ts";
import type { Tenancy } from "../../protocol/stay.ts";
import type { MessageOf } from "../../protocol/wire/envelope.ts";
import type { CellPlugin } from "../plugins/api/local-master.ts";
import type { Holds } from "./holds.ts";
import type { CellParts } from "./parts.ts";
import type { CellNode, KnownStay } from "./roster.ts";

interface Victim extends RankedVictim {
  readonly stay: KnownStay;
  readonly tenancy: Tenancy;
  /** What it would give up. */
  readonly amount: Resources;
  /** It may be taken only while its queue keeps its share. */
  readonly isOverShare: boolean;
}

interface Plan {
  readonly node: CellNode;
  readonly victims: readonly Victim[];
}

/** A priority outranks any place in the list of queues that are over their shares. */
const TIERS_PER_PRIORITY = 1e6;

/** Under a rule that counts use, a task frees less than it asked for. */
function without(view: NodeView, { devices }: Tenancy, amount: Resources): NodeView {
  const { counted, requested, gpuMillis, owedMillis = 0 } = view;
  const freed = {
    ...amount,
    cpuMillis: (amount.cpuMillis * counted.cpuMillis) / (requested.cpuMillis - owedMillis || 1),
    memoryBytes: (amount.memoryBytes * counted.memoryBytes) / (requested.memoryBytes || 1),
  };
  return {
    ...view,
    counted: subtract(counted, freed),
    requested: subtract(requested, amount),
    gpuMillis: gpuMillis && withDevices(gpuMillis, devices ?? [], -countableOf(amount, "gpu")),
  };
}

/**
 * One request to make room, by priority and by share alike. It is verified against the cell as it is, takes no more
 * than it needs, and holds the room for its job.
 */
export class Preemption {
  private granted = 0;
  private readonly most = { size: 0, graceMs: 0 };
  private readonly yields = new Map<KnownStay, { node: CellNode; cpuMillis: number }>();

  constructor(
    private readonly cell: CellParts,
    private readonly holds: Holds,
    private readonly request: MessageOf<"PreemptionRequest">,
    private readonly pluginScore: CellPlugin["victimScore"],
  ) {}

  carryOut(): MessageOf<"PreemptionResponse"> {
    const { job, queue, needs, count } = this.request;
    const nodes = [...this.cell.roster.all()];
    for (const node of nodes) this.measure(node);
    const plans = nodes.flatMap((node) => this.planFor(node) ?? []).sort(byHarm);
    while (this.granted < count && this.yields.size < limits.pageRows) {
      const ranked = plans.shift();
      if (!ranked) break;
      // Earlier grants may have brought a queue down to its share.
      const plan = this.planFor(ranked.node);
      if (!plan) continue;
      for (const { stay, amount } of plan.victims) {
        this.cell.tenants.markYielding(stay, amount);
        this.yields.set(stay, {
          node: plan.node,
          cpuMillis: (this.yields.get(stay)?.cpuMillis ?? 0) + amount.cpuMillis,
        });
      }
      this.holds.place(plan.node, { job, queue, resources: needs.resources });
      this.granted++;
      const next = this.planFor(plan.node);
      if (!next) continue;
      const place = plans.findIndex((other) => byHarm(next, other) <= 0);
      plans.splice(place < 0 ? plans.length : place, 0, next);
    }
    const roomMillis = nodes.reduce((most, { hold, mirror }) => Math.max(most, hold ? 0 : mirror.freeMillis), 0);
    for (const [{ report, tenancy }, { node, cpuMillis }] of this.yields) {
      const mayMove = (tenancy?.resources.cpuMillis ?? 0) <= roomMillis;
      node.session?.channel.send({ type: "YieldRequest", stay: report.stay, cpuMillis, mayMove });
    }
    const victims = Array.from(this.yields.keys(), ({ report }) => report.stay);
    return { type: "PreemptionResponse", job, granted: this.granted, victims };
  }

  private scoreOf(tenancy: Tenancy, node: CellNode): number {
    if (this.pluginScore) return this.pluginScore(tenancy, node);
    return victimScore(bulkOf(tenancy, node), this.most, this.cell.policy.graceWeight);
  }

  private measure(node: CellNode): void {
    for (const { tenancy } of node.stays.values()) {
      if (!tenancy?.gives) continue;
      const { size, graceMs } = bulkOf(tenancy, node);
      this.most.size = Math.max(this.most.size, size);
      this.most.graceMs = Math.max(this.most.graceMs, graceMs);
    }
  }

  /** Youngest first. Only production takes from what another queue holds within its share, or the two would take turns. */
  private candidatesOn(node: CellNode): Victim[] {
    const { queue, needs, from, withinShare } = this.request;
    const { maxPreemptions } = this.cell.policy;
    return node.stays
      .values()
      .toReversed()
      .flatMap((stay) => {
        const { tenancy, yielding = NO_RESOURCES } = stay;
        if (!tenancy?.gives || tenancy.preemptions >= maxPreemptions) return [];
        const held = subtract(tenancy.resources, yielding);
        const gap = rankOfPriority(tenancy.priority) - rankOfPriority(needs.priority);
        const overShareAt = from.findIndex((over) => over.queue === tenancy.queue);
        const isOutranked = gap > 0 && (needs.priority === "production" || tenancy.queue === queue);
        const isOverShare = !isOutranked && overShareAt >= 0 && (gap > 0 || this.granted < withinShare);
        if (held.cpuMillis <= 0 || !(isOutranked || isOverShare)) return [];
        const amount = tenancy.gives === "all" ? held : { cpuMillis: held.cpuMillis, memoryBytes: 0 };
        const tier = gap * TIERS_PER_PRIORITY + (overShareAt < 0 ? 0 : from.length - overShareAt);
        return {
          stay,
          tenancy,
          amount,
          isOverShare,
          tier,
          score: this.scoreOf(tenancy, node),
        };
      });
  }

  /** What would make room for one more task on the node. */
  private planFor(node: CellNode): Plan | undefined {
    const { job, needs } = this.request;
    const { hold } = node;
    if ((hold && hold.job !== job) || refusalWhenForced(node.view, needs)) return undefined;
    let view = node.view;
    // Production tasks never give way, so no search for victims can find the room that they hold.
    if (needs.priority === "production" && !fitsBeside(needs.resources, view.production, view.capacity))
      return undefined;
    for (const { tenancy, yielding } of node.stays.values())
      if (tenancy && yielding) view = without(view, tenancy, yielding);
    const heldTasks = Math.round((hold?.resources.cpuMillis ?? 0) / needs.resources.cpuMillis);
    const kept = { cpuMillis: this.outranksCreditorsOf(node) ? 0 : (view.owedMillis ?? 0), memoryBytes: 0 };
    const after = (victims: readonly Victim[]): NodeView => {
      let next = victims.reduce((sum, { tenancy, amount }) => without(sum, tenancy, amount), view);
      for (let task = 0; task < heldTasks; task++) next = withTask(next, needs);
      return { ...next, counted: add(next.counted, kept), owedMillis: 0 };
    };
    const candidates = this.candidatesOn(node);
    const victims = chooseVictims(
      candidates,
      (some) => refusalOf(after(some), needs, job) === undefined,
      (victim, chosen) => this.keepsItsShare(victim, chosen),
    );
    const shrinking = victims?.find(({ tenancy }) => tenancy.gives === "some-cpu");
    if (!victims || !shrinking) return victims && { node, victims };
    const whole = victims.filter(({ tenancy }) => tenancy.gives !== "some-cpu");
    const { counted, capacity, requested } = after(whole);
    const shortMillis = counted.cpuMillis + startingWeight(view, needs.resources).cpuMillis - capacity.cpuMillis;
    const peers = candidates.filter(
      (each) =>
        each.tenancy.gives === "some-cpu" &&
        (victims.includes(each) || (each.tier === shrinking.tier && !each.isOverShare)),
    );
    const asRequested =
      (shortMillis * (requested.cpuMillis - (view.owedMillis ?? 0))) / (counted.cpuMillis - kept.cpuMillis || 1);
    const cuts = shrinkEvenly(
      peers.map(({ amount }) => amount.cpuMillis),
      asRequested,
    );
    const shrunk = peers.map((peer, index) => ({ ...peer, amount: { cpuMillis: cuts[index] ?? 0, memoryBytes: 0 } }));
    return { node, victims: [...whole, ...shrunk] };
  }

  /** CPU that is owed to suspended and shrunk tasks goes only to a job that could have preempted them itself. */
  private outranksCreditorsOf({ stays, view }: CellNode): boolean {
    const { needs, from, withinShare } = this.request;
    const yieldsToJob = ({ priority, queue }: Tenancy): boolean =>
      rankOfPriority(priority) > rankOfPriority(needs.priority) ||
      (this.granted < withinShare && from.some((over) => over.queue === queue));
    if (!view.owedMillis) return true;
    return stays
      .values()
      .every(({ report, tenancy }) => !tenancy || report.yieldedToMillis === undefined || yieldsToJob(tenancy));
  }

  private keepsItsShare(victim: Victim, chosen: readonly Victim[]): boolean {
    const { queue } = victim.tenancy;
    const share = this.request.from.find((each) => each.queue === queue);
    if (!victim.isOverShare || !share) return true;
    const left = [victim, ...chosen]
      .filter(({ tenancy }) => tenancy.queue === queue)
      .reduce((use, { amount }) => subtract(use, amount), add(this.cell.tenants.useOf(queue), share.elsewhere));
    return shareFilled(left, share.keep) === 1;
  }
}

function bulkOf({ resources, graceMs }: Tenancy, node: CellNode): VictimCost {
  return { size: sizeOf(resources, node.reported.capacity), graceMs };
}

/** No victims is best; then the least deserving, then the fewest, then the smallest and quickest. */
function byHarm(left: Plan, right: Plan): number {
  const tierOf = ({ victims }: Plan): number => Math.min(Number.MAX_SAFE_INTEGER, ...victims.map(({ tier }) => tier));
  const scoreOf = ({ victims }: Plan): number => victims.reduce((sum, { score }) => sum + score, 0);
  return tierOf(right) - tierOf(left) || left.victims.length - right.victims.length || scoreOf(left) - scoreOf(right);
}
