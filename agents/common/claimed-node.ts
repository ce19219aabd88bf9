import { startingWeight } from "../../policy/overcommit.ts";
import { withTask } from "../../policy/verdict.ts";
import { draftOf, type NodeView } from "../../protocol/node-view.ts";
import { add, NO_RESOURCES, type Resources, subtract } from "../../protocol/resources.ts";
import type { Needs } from "../../protocol/spec/job.ts";

/** A master's picture of a node: what it last heard, plus the launches that this does not yet include. */
export class ClaimedNode {
  private claimedTasks = 0;
  private claimed: Resources = NO_RESOURCES;
  private claimedProduction: Resources = NO_RESOURCES;
  /** Claims that no sum can stand for: on devices, or on idle room. */
  private unsummed: Needs[] | undefined;
  private cached: NodeView | undefined;

  constructor(private heard: NodeView) {}

  get view(): NodeView {
    if (this.claimedTasks === 0 && !this.unsummed) return this.heard;
    this.cached ??= this.withClaims();
    return this.cached;
  }

  /** As it would be without some of its claims. */
  viewWithout(claims: readonly Needs[]): NodeView {
    for (const needs of claims) this.release(needs);
    const { view } = this;
    for (const needs of claims) this.claim(needs);
    return view;
  }

  /** CPU that new work could take now. */
  get freeMillis(): number {
    const { state, capacity, counted } = this.heard;
    const claimedMillis = startingWeight(this.heard, this.claimed).cpuMillis;
    const takenMillis = this.unsummed ? this.view.counted.cpuMillis : counted.cpuMillis + claimedMillis;
    return state === "ready" ? Math.max(0, capacity.cpuMillis - takenMillis) : 0;
  }

  /** Quicker than a verdict, as it builds no view. */
  hasCpuFor(request: Resources): boolean {
    return startingWeight(this.heard, request).cpuMillis <= this.freeMillis;
  }

  hear(view: NodeView): void {
    this.heard = view;
    this.cached = undefined;
  }

  /** Release it with the same object. */
  claim(needs: Needs): void {
    this.change(needs, 1, add);
  }

  release(needs: Needs): void {
    this.change(needs, -1, subtract);
  }

  private withClaims(): NodeView {
    const { heard, claimed } = this;
    const view = draftOf(heard);
    view.tasks += this.claimedTasks;
    view.requested = add(heard.requested, claimed);
    view.used = add(heard.used, claimed);
    view.counted = add(heard.counted, startingWeight(heard, claimed));
    view.production = add(heard.production, this.claimedProduction);
    return this.unsummed ? this.unsummed.reduce(withTask, view) : view;
  }

  private change(needs: Needs, tasks: number, combine: typeof add): void {
    const { resources, priority, opportunistic } = needs;
    this.cached = undefined;
    if (opportunistic || resources.countableMillis) {
      const unsummed = this.unsummed ?? [];
      if (tasks > 0) unsummed.push(needs);
      else unsummed.splice(unsummed.indexOf(needs), 1);
      this.unsummed = unsummed.length > 0 ? unsummed : undefined;
      return;
    }
    this.claimedTasks += tasks;
    this.claimed = combine(this.claimed, resources);
    if (priority === "production") this.claimedProduction = combine(this.claimedProduction, resources);
  }
}
