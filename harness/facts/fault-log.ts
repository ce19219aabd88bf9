import type { Cancel } from "../../agents/ports.ts";
import type { Timeline } from "../../simulator/timeline.ts";

/** Stands for every agent, when the network itself loses or holds up messages. */
export const EVERYONE = "@everyone";

interface Outage {
  readonly fromMs: number;
  untilMs: number;
}

/** When each agent was dead, paused or partitioned. Only that justifies replacing a node's tasks. */
export class FaultLog {
  /** When a fault last began or ended, or the cluster changed. */
  disturbedAtMs = 0;
  /** The latest stretch in which some agent was far behind with its input. */
  private lag: Outage | undefined;
  private readonly outages = new Map<string, Outage[]>();

  constructor(private readonly timeline: Timeline) {}

  disturb(): void {
    this.disturbedAtMs = this.timeline.nowMs;
  }

  /** Returns a function that ends the outage. */
  begin(names: readonly string[]): Cancel {
    const outage = { fromMs: this.timeline.nowMs, untilMs: Number.POSITIVE_INFINITY };
    for (const name of names) this.outages.set(name, [...(this.outages.get(name) ?? []), outage]);
    this.disturb();
    return () => {
      if (outage.untilMs !== Number.POSITIVE_INFINITY) return;
      outage.untilMs = this.timeline.nowMs;
      this.disturb();
    };
  }

  get laggedAtMs(): number {
    return this.lag?.untilMs ?? 0;
  }

  /** An agent has left a message waiting for this long, which to the others is the same as a slow network. */
  lagged(forMs: number): void {
    const { nowMs } = this.timeline;
    if (!this.lag || this.lag.untilMs < nowMs - forMs) {
      this.lag = { fromMs: nowMs - forMs, untilMs: nowMs };
      this.outages.set(EVERYONE, [...(this.outages.get(EVERYONE) ?? []), this.lag]);
    }
    this.lag.untilMs = nowMs;
  }

  /** How long the agent has been unreachable since `sinceMs`. */
  absenceMs(name: string, sinceMs: number): number {
    return [...(this.outages.get(name) ?? []), ...(this.outages.get(EVERYONE) ?? [])].reduce(
      (sum, { fromMs, untilMs }) =>
        sum + Math.max(0, Math.min(untilMs, this.timeline.nowMs) - Math.max(fromMs, sinceMs)),
      0,
    );
  }
}
