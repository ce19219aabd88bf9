import type { NodeView } from "../../protocol/node-view.ts";
import { fitsBeside } from "../../protocol/resources.ts";
import { type Needs, rankOfPriority } from "../../protocol/spec/job.ts";
import { refusalWhenForced } from "../verdict.ts";

// Shared by the strategies that queue tasks at particular nodes.

/** Whether a task that queues for the node will get to run there: only batch work is in its way. */
export function isWorthWaitingFor(node: NodeView, needs: Needs): boolean {
  return (
    node.hold === undefined &&
    fitsBeside(needs.resources, node.lasting, node.capacity) &&
    !refusalWhenForced(node, needs)
  );
}

/**
 * Whether a cell's node of this slot is kept for short jobs. Such nodes are spread evenly and their number is
 * rounded down. A node that joins changes no other's part.
 */
export function isReserved(slot: number, shortReserve: number): boolean {
  return Math.floor((slot + 1) * shortReserve + 1e-9) > Math.floor(slot * shortReserve + 1e-9);
}

/** Inserts it behind every entry of the same or a higher priority. */
export function insertByPriority<T extends { readonly needs: Needs }>(line: T[], entry: T): void {
  const rank = rankOfPriority(entry.needs.priority);
  line.splice(line.findLastIndex(({ needs }) => rankOfPriority(needs.priority) <= rank) + 1, 0, entry);
}
