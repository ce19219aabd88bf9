import { countableOf } from "../../protocol/resources.ts";
import type { Adoption, NodeAction, NodeContext, NodePlugin, StayView } from "../plugins/api/node.ts";

interface Turn {
  readonly phase: number;
  readonly hasBegun: boolean;
}

/** Ursa's node queues: a task holds its memory throughout, and one core or other slot only while a phase needs it. */
export class Phases implements NodePlugin {
  /** Earliest task first. */
  private turns: Map<StayView, Turn | undefined> | undefined;

  constructor(private readonly node: NodeContext) {}

  onAdmitted(stay: StayView, adoption: Adoption | undefined): undefined {
    if (!stay.assignment.spec.phases) return;
    this.turns ??= new Map();
    this.turns.set(stay, adoption?.phase === undefined ? undefined : { phase: adoption.phase, hasBegun: true });
  }

  onAwaitsPhase(stay: StayView, phase: number): undefined {
    if (!this.turns?.has(stay)) return;
    this.turns.set(stay, { phase, hasBegun: false });
    this.grantSoon();
  }

  onEnded(stay: StayView): undefined {
    this.turns?.delete(stay);
    if (this.turns?.size) this.grantSoon();
  }

  /** After any other phase that ends at this moment, so that the earliest task gets the slot. */
  private grantSoon(): void {
    this.node.after(0, () => this.grant());
  }

  private *grant(): Iterable<NodeAction> {
    const turns = [...(this.turns ?? [])].flatMap(([stay, turn]) =>
      turn ? [{ stay, ...turn, resource: stay.assignment.spec.phases?.[turn.phase] ?? "cpu" }] : [],
    );
    const busy = new Map<string, number>();
    const take = (resource: string): void => void busy.set(resource, (busy.get(resource) ?? 0) + 1);
    for (const { resource, hasBegun } of turns) if (hasBegun) take(resource);
    for (const { stay, resource, phase, hasBegun } of turns) {
      if (hasBegun || (busy.get(resource) ?? 0) >= this.slotsOf(resource)) continue;
      take(resource);
      this.turns?.set(stay, { phase, hasBegun: true });
      yield { type: "beginPhase", stay: stay.id, phase };
    }
  }

  /** What other tasks have not asked for, and at least one, so that no phase waits for ever. */
  private slotsOf(resource: string): number {
    const { capacity, requested } = this.node.view;
    // Each task of phases asks for one thousandth of a core.
    const freeMillis =
      resource === "cpu"
        ? capacity.cpuMillis - requested.cpuMillis + (this.turns?.size ?? 0)
        : countableOf(capacity, resource) - countableOf(requested, resource);
    return Math.max(1, Math.floor(freeMillis / 1000));
  }
}
