import { firstUnmet, labelOf } from "../protocol/constraints.ts";
import type { Needs } from "../protocol/job.ts";
import { limits } from "../protocol/limits.ts";
import type { NodeView, Refusal } from "../protocol/node-view.ts";
import { add, amountOf, fitsBeside, NO_RESOURCES, namesIn, type Resources } from "../protocol/resources.ts";

// Whether a task may go on a node. Nodes, brokers, masters, `why` and `--dry-run` all ask here, so they differ
// only in how fresh their view is.

type ShortageReason = "too-small" | "full" | "production-full";

export function shortage(
  reason: ShortageReason,
  wanted: Resources,
  taken: Resources,
  capacity: Resources,
): Refusal | undefined {
  if (fitsBeside(wanted, taken, capacity)) return undefined;
  for (const resource of namesIn(wanted)) {
    const asked = amountOf(wanted, resource);
    const free = Math.max(0, amountOf(capacity, resource) - amountOf(taken, resource));
    if (asked > free) return { reason, resource, asked, free };
  }
  return undefined;
}

/** Why the task could not run on the node even if it were empty. */
export function refusalWhenEmpty(node: NodeView, needs: Needs): Refusal | undefined {
  const constraint = firstUnmet(needs.constraints, node.labels);
  if (constraint) return { reason: "constraint", constraint, actual: labelOf(node.labels, constraint.label) };
  return shortage("too-small", needs.resources, NO_RESOURCES, node.capacity);
}

/** Why the node would refuse the task even if forced. */
export function refusalWhenForced(node: NodeView, needs: Needs): Refusal | undefined {
  const refusal = refusalWhenEmpty(node, needs);
  if (refusal) return refusal;
  if (node.state !== "ready") return { reason: "state", state: node.state };
  if (node.tasks < limits.tasksPerNode) return undefined;
  return { reason: "other", detail: `runs ${limits.tasksPerNode} tasks, the most that a node may` };
}

/**
 * Why the task cannot start on the node now, or undefined if it can.
 * `weight` is what it would count for, where that is not its request. Room held for `job` is open to it.
 */
export function refusalOf(node: NodeView, needs: Needs, job?: string, weight = needs.resources): Refusal | undefined {
  const refusal = refusalWhenForced(node, needs) ?? shortage("full", weight, node.counted, node.capacity);
  if (refusal) return refusal;
  const { hold } = node;
  if (hold && hold.job !== job && !fitsBeside(weight, add(node.counted, hold.resources), node.capacity)) {
    return { reason: "held", job: hold.job };
  }
  if (needs.priority !== "production") return undefined;
  return shortage("production-full", needs.resources, node.production, node.capacity);
}

/** The node as it would be with the task on it. `use` is its measured use, if it has any. */
export function withTask(node: NodeView, needs: Needs, weight = needs.resources, use = weight): NodeView {
  return {
    ...node,
    tasks: node.tasks + 1,
    requested: add(node.requested, needs.resources),
    used: add(node.used, use),
    counted: add(node.counted, weight),
    production: needs.priority === "production" ? add(node.production, needs.resources) : node.production,
  };
}
