import { weightOf } from "../../policy/admission.ts";
import type { Labels } from "../../protocol/constraints.ts";
import type { TaskSpec } from "../../protocol/job.ts";
import type { NodeState, NodeView } from "../../protocol/node-view.ts";
import { add, NO_RESOURCES, type Resources, subtract } from "../../protocol/resources.ts";
import type { NodeConfig } from "../roles.ts";

/** One task's part of each of the node's sums. */
export type Footprint = Pick<NodeView, "requested" | "used" | "counted" | "production" | "lasting">;

/** The node's exact account of its own resources. */
export class Occupancy {
  /** A new object after each change, so that it can be sent as it is. */
  view: NodeView;

  constructor(private readonly config: NodeConfig) {
    const { name, cell, machine } = config;
    const none = NO_RESOURCES;
    const sums = { tasks: 0, requested: none, used: none, counted: none, production: none, lasting: none };
    this.view = { name, cell, state: machine.isDrained() ? "draining" : "ready", ...this.describe(), ...sums };
  }

  footprintOf({ resources, priority, type }: TaskSpec, use: Resources | undefined): Footprint {
    const { cpuMillis, memoryBytes } = use ?? resources;
    const used = { cpuMillis: Math.round(cpuMillis), memoryBytes: Math.round(memoryBytes) };
    const counted = weightOf(this.config.settings.policy, resources, use && used);
    return {
      requested: resources,
      used,
      counted,
      production: priority === "production" ? resources : NO_RESOURCES,
      lasting: type === "service" ? counted : NO_RESOURCES,
    };
  }

  occupy(footprint: Footprint): void {
    this.change(footprint, 1, add);
  }

  vacate(footprint: Footprint): void {
    this.change(footprint, -1, subtract);
  }

  setState(state: NodeState): void {
    this.view = { ...this.view, state };
  }

  refresh(): void {
    this.view = { ...this.view, ...this.describe() };
  }

  private describe(): { capacity: Resources; labels: Labels } {
    const { name, cell, machine } = this.config;
    const { capacity, labels } = machine.describe();
    return { capacity, labels: { ...labels, node: name, cell } };
  }

  private change(footprint: Footprint, tasks: number, combine: typeof add): void {
    const { view } = this;
    const changed = (sum: Resources, part: Resources): Resources => (part === NO_RESOURCES ? sum : combine(sum, part));
    this.view = {
      name: view.name,
      cell: view.cell,
      state: view.state,
      labels: view.labels,
      capacity: view.capacity,
      tasks: view.tasks + tasks,
      requested: changed(view.requested, footprint.requested),
      used: changed(view.used, footprint.used),
      counted: changed(view.counted, footprint.counted),
      production: changed(view.production, footprint.production),
      lasting: changed(view.lasting, footprint.lasting),
    };
  }
}
