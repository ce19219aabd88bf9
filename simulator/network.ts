import type { Cancel } from "../agents/ports.ts";
import type { Process } from "./process.ts";
import type { Timeline } from "./timeline.ts";

/** The ledger's name in a cut. No agent's name starts with `@`. */
export const LEDGER = "@ledger";

export interface NetworkConditions {
  readonly delayMs: number;
  /** Up to this much is added to each delay. One sender's messages stay in order. */
  readonly jitterMs: number;
  /** These four are chances per message, from 0 to 1. */
  readonly loss: number;
  readonly duplicate: number;
  readonly reorder: number;
  /** It arrives, but in a form that the receiver cannot decode. */
  readonly undecodable: number;
  /** A reordered message or a duplicate is up to this late. */
  readonly lateByMs: number;
  /** What a move gets within one rack. Messages take none of it. */
  readonly bytesPerSecond?: number;
}

export const CALM_NETWORK: NetworkConditions = {
  delayMs: 0.5,
  jitterMs: 0,
  loss: 0,
  duplicate: 0,
  reorder: 0,
  undecodable: 0,
  lateByMs: 1_000,
};

/** Whether it blocks what goes from one party to another. */
export type Cut = (from: string, to: string) => boolean;

/** Separates `members` from all other agents and the ledger, both ways or only `in` or `out`. */
export function partitionOf(members: Iterable<string>, blocked: "both" | "in" | "out" = "both"): Cut {
  const inside = new Set(members);
  return (from, to) => {
    const leaves = inside.has(from);
    return leaves !== inside.has(to) && blocked !== (leaves ? "in" : "out");
  };
}

/** The simulated network: it decides each message's delay, and whether it is lost. */
export class Network {
  private cuts: readonly Cut[] = [];
  private readonly mendListeners: (() => void)[] = [];

  constructor(
    private readonly timeline: Timeline,
    readonly random: () => number,
    public conditions: NetworkConditions,
  ) {}

  /** Returns a function that heals this cut. */
  cut(cut: Cut): Cancel {
    this.cuts = [...this.cuts, cut];
    return () => this.keepCuts(this.cuts.filter((other) => other !== cut));
  }

  heal(): void {
    this.keepCuts([]);
  }

  onHeal(listener: () => void): void {
    this.mendListeners.push(listener);
  }

  get isWhole(): boolean {
    return this.cuts.length === 0;
  }

  reaches(from: string, to: string): boolean {
    for (const cut of this.cuts) if (cut(from, to)) return false;
    return true;
  }

  connects(left: string, right: string): boolean {
    return this.reaches(left, right) && this.reaches(right, left);
  }

  happens(chance: number): boolean {
    return chance > 0 && this.random() < chance;
  }

  /** The delay of the next message from `sender`. */
  delayFrom(sender: Process): number {
    if (this.happens(this.conditions.reorder)) return this.lateDelay();
    const { delayMs, jitterMs } = this.conditions;
    const { nowMs } = this.timeline;
    const drawnMs = jitterMs > 0 ? delayMs + jitterMs * this.random() : delayMs;
    sender.lastArrivalMs = Math.max(sender.lastArrivalMs, nowMs + drawnMs);
    return sender.lastArrivalMs - nowMs;
  }

  lateDelay(): number {
    // Cubed, so that near misses are common and long delays still occur.
    return this.conditions.delayMs + this.conditions.lateByMs * this.random() ** 3;
  }

  private keepCuts(cuts: readonly Cut[]): void {
    this.cuts = cuts;
    for (const listener of this.mendListeners) listener();
  }
}
