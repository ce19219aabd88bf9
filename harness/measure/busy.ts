import type { AgentSpec, Topology } from "../scenario/topology.ts";
import { ratio, recordOf, rounded } from "./numbers.ts";

const ROLES = {
  globalMaster: "global-master",
  localMaster: "local-master",
  broker: "broker",
  node: "node",
} as const satisfies Record<string, AgentSpec["role"]>;
const SECOND_MS = 1_000;

export interface BusySummary {
  /** Shares of time spent thinking: the `mean` of a role's agents, and the `peak` of any of them in any second. */
  readonly busy: Record<keyof typeof ROLES, { readonly mean: number; readonly peak: number }>;
}

interface Tally {
  totalMs: number;
  /** When the work that is counted so far ends. */
  untilMs: number;
  second: number;
  inSecondMs: number;
  peakMs: number;
}

/** How much of its time each role spends thinking, from the end of the warm-up. */
export class Busy {
  private readonly tallies = new Map<string, Tally>();

  constructor(
    private readonly topology: Topology,
    private readonly warmUpMs: number,
  ) {}

  add(agent: string, fromMs: number, forMs: number): void {
    const tally = this.tallies.get(agent) ?? { totalMs: 0, untilMs: 0, second: 0, inSecondMs: 0, peakMs: 0 };
    this.tallies.set(agent, tally);
    // A restarted agent starts at once, while the work that its last process took on is already counted.
    for (let atMs = Math.max(fromMs, this.warmUpMs, tally.untilMs); atMs < fromMs + forMs; atMs = tally.untilMs) {
      const second = Math.floor(atMs / SECOND_MS);
      tally.untilMs = Math.min(fromMs + forMs, (second + 1) * SECOND_MS);
      const spentMs = tally.untilMs - atMs;
      tally.totalMs += spentMs;
      tally.inSecondMs = (second === tally.second ? tally.inSecondMs : 0) + spentMs;
      tally.second = second;
      tally.peakMs = Math.max(tally.peakMs, tally.inSecondMs);
    }
  }

  summary(nowMs: number): BusySummary {
    const members = [...this.topology.members.values()];
    const busy = recordOf(Object.keys(ROLES) as (keyof typeof ROLES)[], (key) => {
      const agents = members.filter(({ role }) => role === ROLES[key]);
      const tallies = agents.flatMap(({ name }) => this.tallies.get(name) ?? []);
      const spentMs = tallies.reduce((sum, { totalMs, untilMs }) => sum + totalMs - Math.max(0, untilMs - nowMs), 0);
      const peakMs = tallies.reduce((most, tally) => Math.max(most, tally.peakMs), 0);
      return {
        mean: rounded(ratio(spentMs, agents.length * (nowMs - this.warmUpMs)), 6),
        peak: rounded(peakMs / SECOND_MS, 6),
      };
    });
    return { busy };
  }
}
