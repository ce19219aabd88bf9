import { classOf, type NodeClass } from "../../policy/node-class.ts";
import type { NodeState, NodeView } from "../../protocol/node-view.ts";
import { amountOf, type Resources } from "../../protocol/resources.ts";
import { ratio, rounded } from "../measure/numbers.ts";

// What the pages draw, whether it comes from a live cluster or from a simulation.

/** Shares of a capacity. */
export type Fill = readonly [used: number, requested: number];

/** A node as the map shows it. */
export interface Tile {
  readonly name: string;
  readonly cell: string;
  readonly state: NodeState;
  readonly class: NodeClass;
  readonly tasks: number;
  readonly cpu: Fill;
  /** Absent for a node that declares no memory. */
  readonly memory?: Fill;
}

export type TileLoad = Pick<NodeView, "tasks" | "capacity" | "used" | "requested" | "production">;

export function fillOf({ used, requested, capacity }: Omit<TileLoad, "tasks" | "production">, resource: string): Fill {
  const shareOf = (taken: Resources): number => rounded(ratio(amountOf(taken, resource), amountOf(capacity, resource)));
  return [shareOf(used), shareOf(requested)];
}

export function tileOf(node: TileLoad & Pick<NodeView, "name" | "cell" | "state">): Tile {
  const { name, cell, state, tasks, capacity } = node;
  const memory = capacity.memoryBytes > 0 ? fillOf(node, "memory") : undefined;
  return { name, cell, state, class: classOf(node), tasks, cpu: fillOf(node, "cpu"), memory };
}

/** One move of a task, from the moment that it had a target. */
export interface MoveRow {
  readonly key: string;
  readonly job: string;
  readonly jobName?: string;
  readonly task: number;
  readonly from: string;
  readonly to: string;
  readonly state: "moving" | "done" | "abandoned";
  readonly forced: boolean;
  readonly beganAtMs: number;
  readonly endedAtMs?: number;
  readonly bytes?: number;
  readonly downtimeMs?: number;
}
