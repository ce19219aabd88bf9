import type { Needs } from "../../protocol/job.ts";
import type { NodeView } from "../../protocol/node-view.ts";
import { add, NO_RESOURCES, type Resources, subtract } from "../../protocol/resources.ts";

/** A master's picture of a node: what it last heard, plus the launches that this does not yet include. */
export class ClaimedNode {
  private claimedTasks = 0;
  private claimed: Resources = NO_RESOURCES;
  private claimedProduction: Resources = NO_RESOURCES;
  private cached: NodeView | undefined;

  constructor(private heard: NodeView) {}

  get view(): NodeView {
    if (this.claimedTasks === 0) return this.heard;
    const { heard, claimed } = this;
    this.cached ??= {
      ...heard,
      tasks: heard.tasks + this.claimedTasks,
      requested: add(heard.requested, claimed),
      used: add(heard.used, { cpuMillis: claimed.cpuMillis, memoryBytes: claimed.memoryBytes }),
      counted: add(heard.counted, claimed),
      production: add(heard.production, this.claimedProduction),
    };
    return this.cached;
  }

  /** CPU that new work could take now. */
  get freeMillis(): number {
    const { state, capacity, counted } = this.heard;
    return state === "ready" ? Math.max(0, capacity.cpuMillis - counted.cpuMillis - this.claimed.cpuMillis) : 0;
  }

  hear(view: NodeView): void {
    this.heard = view;
    this.cached = undefined;
  }

  claim(needs: Needs): void {
    this.change(needs, 1, add);
  }

  release(needs: Needs): void {
    this.change(needs, -1, subtract);
  }

  private change({ resources, priority }: Needs, tasks: number, combine: typeof add): void {
    this.claimedTasks += tasks;
    this.claimed = combine(this.claimed, resources);
    if (priority === "production") this.claimedProduction = combine(this.claimedProduction, resources);
    this.cached = undefined;
  }
}
