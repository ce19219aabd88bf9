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

  /** How long the agent has been unreachable since `sinceMs`. */
  absenceMs(name: string, sinceMs: number): number {
    return [...(this.outages.get(name) ?? []), ...(this.outages.get(EVERYONE) ?? [])].reduce(
      (sum, { fromMs, untilMs }) =>
        sum + Math.max(0, Math.min(untilMs, this.timeline.nowMs) - Math.max(fromMs, sinceMs)),
      0,
    );
  }
}
