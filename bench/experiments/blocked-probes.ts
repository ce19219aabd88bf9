import type { Facts } from "../../harness/facts/facts.ts";

/** One job's probes at one node. */
interface Visit {
  readonly short: boolean;
  readonly arrivedAtMs: number;
  /** When the job's last task there ended. */
  endedAtMs: number;
}

/** Counts the short jobs' probes that were queued at a one-core node behind a running or queued long task. */
export class BlockedProbes {
  private readonly visits = new Map<string, Map<string, Visit>>();

  watch(facts: Facts): void {
    facts.on("arrived", ({ message }, node) => {
      if (message.type !== "ProbeRequest") return;
      const byJob = this.visits.get(node) ?? new Map<string, Visit>();
      this.visits.set(node, byJob);
      const visit = { short: message.short, arrivedAtMs: facts.nowMs, endedAtMs: 0 };
      if (!byJob.has(message.job)) byJob.set(message.job, visit);
    });
    facts.on("sent", ({ from, message }) => {
      if (message.type === "PlaceReturn" && message.cause.kind !== "stolen") this.visits.get(from)?.delete(message.job);
    });
    facts.on("ended", ({ host, id }) => {
      const visit = this.visits.get(host.name)?.get(id.job);
      if (visit) visit.endedAtMs = facts.nowMs;
    });
  }

  count(): number {
    let count = 0;
    for (const byJob of this.visits.values()) {
      let longUntilMs = 0;
      for (const { short, arrivedAtMs, endedAtMs } of byJob.values()) {
        if (!short) longUntilMs = Math.max(longUntilMs, endedAtMs);
        else if (arrivedAtMs < longUntilMs) count++;
      }
    }
    return count;
  }
}
