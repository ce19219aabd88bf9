import { isSameSize, type Resources } from "../../../protocol/resources.ts";
import { groups } from "../../../protocol/wire/addresses.ts";
import type { Envelope, MessageOf } from "../../../protocol/wire/envelope.ts";
import { pagesOf } from "../../common/pages.ts";
import type { NodeParts } from "../../node/parts.ts";
import { cpuLimitOf, type Resident } from "../../node/stays/residents.ts";
import type { NodeFeature } from "../api/node.ts";

interface Tally {
  sinceMs: number;
  atMs: number;
  use: Resources;
  cpuMilliMs: number;
  peakBytes: number;
}

/** At a node: reports each task's mean CPU and peak memory once per window, and applies new requests. */
export class UsageMeter implements NodeFeature {
  private tallies: Map<Resident, Tally> | undefined;

  constructor(private readonly node: NodeParts) {}

  measured(resident: Resident, use: Resources): void {
    const { scope, policy } = this.node;
    const nowMs = scope.clock.nowMs();
    const tally = this.tallies?.get(resident);
    if (tally) {
      tally.cpuMilliMs += tally.use.cpuMillis * (nowMs - tally.atMs);
      tally.atMs = nowMs;
      tally.use = use;
      tally.peakBytes = Math.max(tally.peakBytes, use.memoryBytes);
    } else if (!isSameSize(use, resident.assignment.spec.resources)) {
      if (!this.tallies) scope.clock.after(policy.sizingWindowMs, () => this.report());
      this.tallies ??= new Map();
      this.tallies.set(resident, { sinceMs: nowMs, atMs: nowMs, use, cpuMilliMs: 0, peakBytes: use.memoryBytes });
    }
  }

  ended(resident: Resident): void {
    this.tallies?.delete(resident);
  }

  receive({ message }: Envelope): void {
    if (message.type !== "ResizeRequest") return;
    const { residents, uplink } = this.node;
    for (const resident of residents.running()) {
      const { assignment } = resident;
      if (assignment.stay.job !== message.job || cpuLimitOf(resident.terms) !== undefined) continue;
      resident.assignment = { ...assignment, spec: { ...assignment.spec, resources: message.resources } };
      residents.adjust(resident, {});
      uplink.report(resident);
    }
    this.node.reviewSoon();
  }

  private report(): void {
    const { scope } = this.node;
    const nowMs = scope.clock.nowMs();
    const { tallies } = this;
    const byQueue = new Map<string, MessageOf<"UsageReport">["tasks"]>();
    for (const [resident, tally] of tallies ?? []) {
      const { sinceMs, atMs, use, cpuMilliMs, peakBytes } = tally;
      const { stay, spec } = resident.assignment;
      const cpuMillis =
        nowMs > sinceMs ? (cpuMilliMs + use.cpuMillis * (nowMs - atMs)) / (nowMs - sinceMs) : use.cpuMillis;
      const tasks = byQueue.get(spec.queue) ?? [];
      byQueue.set(spec.queue, tasks);
      tasks.push({
        job: stay.job,
        use: { cpuMillis: Math.round(cpuMillis), memoryBytes: peakBytes },
        request: spec.resources,
        ranMs: nowMs - resident.startedAtMs,
      });
      if (isSameSize(use, spec.resources)) tallies?.delete(resident);
      tally.sinceMs = nowMs;
      tally.atMs = nowMs;
      tally.cpuMilliMs = 0;
      tally.peakBytes = use.memoryBytes;
    }
    if (tallies?.size) scope.clock.after(this.node.policy.sizingWindowMs, () => this.report());
    else this.tallies = undefined;
    for (const [queue, all] of byQueue) {
      for (const tasks of pagesOf(all)) scope.post(groups.queue(queue), { type: "UsageReport", queue, tasks });
    }
  }
}
