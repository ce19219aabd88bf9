import type { NodeView } from "../protocol/node-view.ts";
import { type Resources, withSize } from "../protocol/resources.ts";

/** What a task that is not yet measured counts for, on a node with this overcommit. Countable resources have none. */
export function startingWeight({ overcommit }: Pick<NodeView, "overcommit">, request: Resources): Resources {
  if (!overcommit) return request;
  return withSize(request, request.cpuMillis / overcommit.cpu, request.memoryBytes / overcommit.memory);
}
