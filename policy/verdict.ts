import { firstMissing } from "../protocol/compat/capabilities.ts";
import { formatProblems } from "../protocol/health.ts";
import { limits } from "../protocol/limits.ts";
import { draftOf, type NodeView, type Refusal } from "../protocol/node-view.ts";
import {
  add,
  amountOf,
  countableOf,
  fitsBeside,
  NO_RESOURCES,
  namesIn,
  type Resources,
} from "../protocol/resources.ts";
import { firstUnmet, labelOf } from "../protocol/spec/constraints.ts";
import type { Needs } from "../protocol/spec/job.ts";
import { chooseDevices, largestGpuRequest, withDevices } from "./gpus.ts";
import { idleRoomOf } from "./opportunistic.ts";
import { startingWeight } from "./overcommit.ts";

// Whether a task may go on a node. Nodes, brokers, masters, `why` and `--dry-run` all ask here, so they differ
// only in how fresh their view is.

type ShortageReason = "too-small" | "full" | "production-full" | "owed" | "not-idle";

export function shortage(
  reason: ShortageReason,
  wanted: Resources,
  taken: Resources,
  capacity: Resources,
): Refusal | undefined {
  if (fitsBeside(wanted, taken, capacity)) return undefined;
  const freeMillis = Math.max(0, capacity.cpuMillis - taken.cpuMillis);
  // By far the most common.
  if (wanted.cpuMillis > freeMillis) return { reason, resource: "cpu", asked: wanted.cpuMillis, free: freeMillis };
  for (const resource of namesIn(wanted)) {
    const asked = amountOf(wanted, resource);
    const free = Math.max(0, amountOf(capacity, resource) - amountOf(taken, resource));
    if (asked > free) return { reason, resource, asked, free };
  }
  return undefined;
}

/** Why the task could not run on the node even if it were empty. */
export function refusalWhenEmpty(node: NodeView, needs: Needs): Refusal | undefined {
  const capability = firstMissing(needs.requires, node.capabilities);
  if (capability !== undefined) return { reason: "capability", capability };
  const constraint = firstUnmet(needs.constraints, node.labels);
  if (constraint) return { reason: "constraint", constraint, actual: labelOf(node.labels, constraint.label) };
  return shortage("too-small", needs.resources, NO_RESOURCES, node.capacity);
}

/** Why the node would refuse the task even if forced. */
export function refusalWhenForced(node: NodeView, needs: Needs): Refusal | undefined {
  const refusal = refusalWhenEmpty(node, needs);
  if (refusal) return refusal;
  if (node.problems && node.state === "barred") return { reason: "other", detail: formatProblems(node.problems) };
  if (node.state !== "ready") return { reason: "state", state: node.state };
  if (node.tasks < limits.tasksPerNode) return undefined;
  return { reason: "other", detail: `runs ${limits.tasksPerNode} tasks, the most that a node may` };
}

/**
 * Why the task cannot start on the node now, or undefined if it can.
 * `weight` is what it would count for, where it has been measured. Room held for `job` is open to it.
 */
export function refusalOf(
  node: NodeView,
  needs: Needs,
  job?: string,
  weight = startingWeight(node, needs.resources),
): Refusal | undefined {
  const barrier = refusalWhenForced(node, needs);
  if (barrier) return barrier;
  if (needs.opportunistic) return shortage("not-idle", needs.resources, NO_RESOURCES, idleRoomOf(node));
  const { hold, counted, capacity, owedMillis } = node;
  const refusal = shortage("full", weight, counted, capacity) ?? fragmentation(node, needs.resources);
  if (refusal) return refusal;
  if (hold && hold.job !== job && !fitsBeside(weight, add(counted, hold.resources), capacity)) {
    return { reason: "held", job: hold.job };
  }
  if (owedMillis && (!hold || hold.job !== job)) {
    const owed = shortage("owed", weight, add(counted, { cpuMillis: owedMillis, memoryBytes: 0 }), capacity);
    if (owed) return owed;
  }
  if (needs.priority !== "production") return undefined;
  return shortage("production-full", needs.resources, node.production, capacity);
}

function fragmentation({ gpuMillis }: NodeView, request: Resources): Refusal | undefined {
  const asked = gpuMillis ? countableOf(request, "gpu") : 0;
  if (!gpuMillis || asked === 0) return undefined;
  const free = largestGpuRequest(gpuMillis);
  return asked > free ? { reason: "fragmented", resource: "gpu", asked, free } : undefined;
}

/** A device or a licence cannot be shared even for the length of a move, so force does not help to get one. */
export function countableShortage(node: NodeView, request: Resources): Refusal | undefined {
  const countables = { ...request, cpuMillis: 0, memoryBytes: 0 };
  return shortage("full", countables, node.counted, node.capacity) ?? fragmentation(node, request);
}

/** The node as it would be with a new task on it. */
export function withTask(node: NodeView, { resources, priority, opportunistic }: Needs): NodeView {
  const next = draftOf(node);
  next.tasks++;
  next.used = add(node.used, { cpuMillis: resources.cpuMillis, memoryBytes: resources.memoryBytes });
  if (opportunistic) {
    next.opportunistic = add(node.opportunistic ?? NO_RESOURCES, resources);
    return next;
  }
  next.requested = add(node.requested, resources);
  next.counted = add(node.counted, startingWeight(node, resources));
  if (priority === "production") next.production = add(node.production, resources);
  const asked = node.gpuMillis ? countableOf(resources, "gpu") : 0;
  if (node.gpuMillis && asked > 0) {
    next.gpuMillis = withDevices(node.gpuMillis, chooseDevices(node.gpuMillis, asked) ?? [], asked);
  }
  return next;
}
