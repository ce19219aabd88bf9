import { ruleOf } from "../../../policy/admission.ts";
import { type Adjustments, type Footprint, footprintOf, withFootprint } from "../../../policy/footprint.ts";
import { chooseDevices } from "../../../policy/gpus.ts";
import { jobCapabilitiesIn } from "../../../protocol/compat/capabilities.ts";
import { limits } from "../../../protocol/limits.ts";
import { amended, type NodeView } from "../../../protocol/node-view.ts";
import { countableOf, NO_RESOURCES } from "../../../protocol/resources.ts";
import type { Assignment } from "../../../protocol/stay.ts";
import { type NodeConfig, softwareOf } from "../../roles.ts";

/** The node's exact account of its own resources. */
export class Occupancy {
  /** A new object after each change, so that it can be sent as it is. */
  view: NodeView;

  constructor(private readonly config: NodeConfig) {
    const { name, cell } = config;
    const none = NO_RESOURCES;
    const sums = { tasks: 0, requested: none, used: none, counted: none, production: none, lasting: none };
    const capabilities = jobCapabilitiesIn(softwareOf(config));
    const { overcommit } = ruleOf(config.settings.policy);
    this.view = { name, cell, state: "ready", labels: {}, capacity: none, ...sums, capabilities, overcommit };
  }

  footprintOf(assignment: Assignment, adjustments: Adjustments): Footprint {
    return footprintOf(this.config.settings.policy, assignment, adjustments);
  }

  /** The assignment with the GPUs that it gets here, if it asks for any. */
  withDevices(assignment: Assignment): Assignment {
    const askedMillis = countableOf(assignment.spec.resources, "gpu");
    if (askedMillis === 0) return assignment;
    return { ...assignment, devices: chooseDevices(this.view.gpuMillis ?? [], askedMillis) };
  }

  occupy(footprint: Footprint): void {
    this.view = withFootprint(this.view, footprint, 1);
  }

  vacate(footprint: Footprint): void {
    this.view = withFootprint(this.view, footprint, -1);
  }

  amend(change: Partial<Pick<NodeView, "state" | "hold" | "unsatisfied" | "stuck">>): void {
    this.view = amended(this.view, change);
  }

  /** Reads the machine's capacity, labels and problems. */
  refresh(): void {
    const { name, cell, machine } = this.config;
    const { capacity, labels, problems = [] } = machine.describe();
    const { view } = this;
    this.view = amended(view, {
      problems: problems.length > 0 ? [...problems] : undefined,
      capacity,
      labels: Object.assign({}, labels, { node: name, cell }),
    });
    const length = Math.min(limits.gpusPerNode, Math.floor(countableOf(capacity, "gpu") / 1000));
    if (length === 0 && !view.gpuMillis) return;
    this.view = amended(this.view, { gpuMillis: Array.from({ length }, (_, device) => view.gpuMillis?.[device] ?? 0) });
  }
}
