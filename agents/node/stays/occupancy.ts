import { ruleOf, weightOf } from "../../../policy/admission.ts";
import { chooseDevices, withDevices } from "../../../policy/gpus.ts";
import { jobCapabilitiesIn } from "../../../protocol/compat/capabilities.ts";
import { limits } from "../../../protocol/limits.ts";
import { amended, draftOf, type NodeView } from "../../../protocol/node-view.ts";
import { add, countableOf, NO_RESOURCES, type Resources, subtract, withSize } from "../../../protocol/resources.ts";
import type { Assignment } from "../../../protocol/stay.ts";
import { type NodeConfig, softwareOf } from "../../roles.ts";

/** One task's part of each of the node's sums. */
export interface Footprint extends Pick<NodeView, "requested" | "used" | "counted" | "production" | "lasting"> {
  readonly opportunistic: Resources | undefined;
  readonly owedMillis: number;
  readonly devices: readonly number[] | undefined;
}

/** What makes a task count for something other than its request. */
export interface Adjustments {
  /** Absent until it is measured. */
  readonly use?: Resources;
  /** Set by an admission rule that follows tasks over time. */
  readonly weight?: Resources;
  /** The CPU that a preemption has left it. */
  readonly yieldedToMillis?: number;
  /** Suspended while others have their turn. It keeps its room. */
  readonly isParked?: boolean;
}

/** Whole numbers, so that the sums never drift. */
function rounded(resources: Resources, mostMillis = Number.POSITIVE_INFINITY): Resources {
  const cpuMillis = Math.min(mostMillis, Math.round(resources.cpuMillis));
  const memoryBytes = Math.round(resources.memoryBytes);
  const isSame = cpuMillis === resources.cpuMillis && memoryBytes === resources.memoryBytes;
  return isSame ? resources : withSize(resources, cpuMillis, memoryBytes);
}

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
    this.refresh();
  }

  footprintOf({ spec, devices }: Assignment, { use, weight, yieldedToMillis, isParked }: Adjustments): Footprint {
    const { resources, priority, type, opportunistic } = spec;
    const demand = use ?? resources;
    const { cpuMillis, memoryBytes } = demand;
    const used = rounded(demand.countableMillis ? { cpuMillis, memoryBytes } : demand, isParked ? 0 : yieldedToMillis);
    const counted = opportunistic
      ? NO_RESOURCES
      : rounded(weight ?? weightOf(this.config.settings.policy, resources, use), yieldedToMillis);
    return {
      requested: opportunistic ? NO_RESOURCES : resources,
      used,
      counted,
      production: priority === "production" ? resources : NO_RESOURCES,
      lasting: type === "service" ? counted : NO_RESOURCES,
      opportunistic: opportunistic ? resources : undefined,
      owedMillis: Math.max(0, resources.cpuMillis - (yieldedToMillis ?? resources.cpuMillis)),
      devices,
    };
  }

  /** The assignment with the GPUs that it gets here, if it asks for any. */
  withDevices(assignment: Assignment): Assignment {
    const askedMillis = countableOf(assignment.spec.resources, "gpu");
    if (askedMillis === 0) return assignment;
    return { ...assignment, devices: chooseDevices(this.view.gpuMillis ?? [], askedMillis) };
  }

  occupy(footprint: Footprint): void {
    this.change(footprint, 1, add);
  }

  vacate(footprint: Footprint): void {
    this.change(footprint, -1, subtract);
  }

  amend(change: Partial<Pick<NodeView, "state" | "hold" | "unsatisfied">>): void {
    this.view = amended(this.view, change);
  }

  refresh(): void {
    const { name, cell, machine } = this.config;
    const { capacity, labels, problems = [] } = machine.describe();
    const { view } = this;
    const isSick = problems.length > 0;
    this.view = amended(view, {
      // A node that has said goodbye stays silent. Agents of the first release know no state for a sick one.
      state: view.state === "silent" ? view.state : machine.isDrained() ? "draining" : isSick ? "barred" : "ready",
      problems: isSick ? [...problems] : undefined,
      capacity,
      labels: Object.assign({}, labels, { node: name, cell }),
    });
    const length = Math.min(limits.gpusPerNode, Math.floor(countableOf(capacity, "gpu") / 1000));
    if (length === 0 && !view.gpuMillis) return;
    this.view = amended(this.view, { gpuMillis: Array.from({ length }, (_, device) => view.gpuMillis?.[device] ?? 0) });
  }

  private change(footprint: Footprint, sign: number, combine: typeof add): void {
    const { view } = this;
    const { opportunistic, owedMillis, devices, requested } = footprint;
    const next = draftOf(view);
    next.tasks += sign;
    next.requested = combine(view.requested, requested);
    next.used = combine(view.used, footprint.used);
    const isByUse = view.counted === view.used && footprint.counted === footprint.used;
    next.counted = isByUse ? next.used : combine(view.counted, footprint.counted);
    next.production = combine(view.production, footprint.production);
    next.lasting = combine(view.lasting, footprint.lasting);
    if (opportunistic) next.opportunistic = combine(view.opportunistic ?? NO_RESOURCES, opportunistic);
    if (owedMillis > 0) next.owedMillis = (view.owedMillis ?? 0) + sign * owedMillis;
    if (devices && view.gpuMillis) {
      next.gpuMillis = withDevices(view.gpuMillis, devices, sign * countableOf(requested, "gpu"));
    }
    this.view = next;
  }
}
