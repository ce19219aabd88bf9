import { countableOf } from "../../protocol/resources.ts";
import type { FoundStay } from "../driver.ts";
import type { NodeParts } from "../node/parts.ts";
import type { Resident } from "../node/stays/residents.ts";
import type { NodeFeature } from "../plugins/api/node.ts";

interface Turn {
  readonly phase: number;
  readonly hasBegun: boolean;
}

/** Ursa's node queues: a task holds its memory throughout, and one core or other slot only while a phase needs it. */
export class Phases implements NodeFeature {
  /** Earliest task first. */
  private turns: Map<Resident, Turn | undefined> | undefined;

  constructor(private readonly node: NodeParts) {}

  started(resident: Resident, found: FoundStay | undefined): void {
    if (!resident.assignment.spec.phases) return;
    this.turns ??= new Map();
    this.turns.set(resident, found?.phase === undefined ? undefined : { phase: found.phase, hasBegun: true });
  }

  awaitsPhase(resident: Resident, phase: number): void {
    if (!this.turns?.has(resident)) return;
    this.turns.set(resident, { phase, hasBegun: false });
    this.grantSoon();
  }

  ended(resident: Resident): void {
    this.turns?.delete(resident);
    if (this.turns?.size) this.grantSoon();
  }

  /** After any other phase that ends at this moment, so that the earliest task gets the slot. */
  private grantSoon(): void {
    this.node.scope.clock.after(0, () => this.grant());
  }

  private grant(): void {
    const turns = [...(this.turns ?? [])].flatMap(([resident, turn]) =>
      turn ? [{ resident, ...turn, resource: resident.assignment.spec.phases?.[turn.phase] ?? "cpu" }] : [],
    );
    const busy = new Map<string, number>();
    const take = (resource: string): void => void busy.set(resource, (busy.get(resource) ?? 0) + 1);
    for (const { resource, hasBegun } of turns) if (hasBegun) take(resource);
    for (const { resident, resource, phase, hasBegun } of turns) {
      if (hasBegun || (busy.get(resource) ?? 0) >= this.slotsOf(resource)) continue;
      take(resource);
      this.turns?.set(resident, { phase, hasBegun: true });
      this.node.driver.beginPhase(resident.assignment.stay, phase);
    }
  }

  /** What other tasks have not asked for, and at least one, so that no phase waits for ever. */
  private slotsOf(resource: string): number {
    const { capacity, requested } = this.node.occupancy.view;
    // Each task of phases asks for one thousandth of a core.
    const freeMillis =
      resource === "cpu"
        ? capacity.cpuMillis - requested.cpuMillis + (this.turns?.size ?? 0)
        : countableOf(capacity, resource) - countableOf(requested, resource);
    return Math.max(1, Math.floor(freeMillis / 1000));
  }
}
