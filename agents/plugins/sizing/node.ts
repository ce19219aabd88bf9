import { isSameSize, type Resources } from "../../../protocol/resources.ts";
import { groups } from "../../../protocol/wire/addresses.ts";
import type { Envelope, MessageOf } from "../../../protocol/wire/envelope.ts";
import { pagesOf } from "../../common/pages.ts";
import type { NodeAction, NodeActions, NodeContext, NodePlugin, StayView } from "../api/node.ts";

interface UsageWindow {
  sinceMs: number;
  atMs: number;
  use: Resources;
  cpuMilliMs: number;
  peakBytes: number;
}

/** At a node: reports each task's mean CPU and peak memory once per window, and applies new requests. */
export class UsageMeter implements NodePlugin {
  private windows: Map<StayView, UsageWindow> | undefined;

  constructor(private readonly node: NodeContext) {}

  onMeasured(stay: StayView, use: Resources): undefined {
    const nowMs = this.node.nowMs();
    const window = this.windows?.get(stay);
    if (window) {
      window.cpuMilliMs += window.use.cpuMillis * (nowMs - window.atMs);
      window.atMs = nowMs;
      window.use = use;
      window.peakBytes = Math.max(window.peakBytes, use.memoryBytes);
    } else if (!isSameSize(use, stay.assignment.spec.resources)) {
      if (!this.windows) this.node.after(this.node.policy.sizingWindowMs, () => this.report());
      this.windows ??= new Map();
      this.windows.set(stay, { sinceMs: nowMs, atMs: nowMs, use, cpuMilliMs: 0, peakBytes: use.memoryBytes });
    }
  }

  onEnded(stay: StayView): undefined {
    this.windows?.delete(stay);
  }

  onMessage({ message }: Envelope): NodeActions {
    return message.type === "ResizeRequest" ? this.resize(message) : undefined;
  }

  private *resize({ job, resources }: MessageOf<"ResizeRequest">): Iterable<NodeAction> {
    for (const { id, cpuLimitMillis } of this.node.stays.active()) {
      if (id.job !== job || cpuLimitMillis !== undefined) continue;
      yield { type: "resize", stay: id, resources };
      yield { type: "report", stay: id };
    }
    yield { type: "reviewLoad" };
  }

  private *report(): Iterable<NodeAction> {
    const nowMs = this.node.nowMs();
    const { windows } = this;
    const byQueue = new Map<string, MessageOf<"UsageReport">["tasks"]>();
    for (const [stay, window] of windows ?? []) {
      const { sinceMs, atMs, use, cpuMilliMs, peakBytes } = window;
      const { spec } = stay.assignment;
      const cpuMillis =
        nowMs > sinceMs ? (cpuMilliMs + use.cpuMillis * (nowMs - atMs)) / (nowMs - sinceMs) : use.cpuMillis;
      const tasks = byQueue.get(spec.queue) ?? [];
      byQueue.set(spec.queue, tasks);
      tasks.push({
        job: stay.id.job,
        use: { cpuMillis: Math.round(cpuMillis), memoryBytes: peakBytes },
        request: spec.resources,
        ranMs: nowMs - stay.startedAtMs,
      });
      if (isSameSize(use, spec.resources)) windows?.delete(stay);
      window.sinceMs = nowMs;
      window.atMs = nowMs;
      window.cpuMilliMs = 0;
      window.peakBytes = use.memoryBytes;
    }
    if (windows?.size) this.node.after(this.node.policy.sizingWindowMs, () => this.report());
    else this.windows = undefined;
    for (const [queue, all] of byQueue) {
      for (const tasks of pagesOf(all)) {
        yield { type: "post", to: groups.queue(queue), message: { type: "UsageReport", queue, tasks } };
      }
    }
  }
}
