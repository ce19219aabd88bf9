import type { NodeView } from "../protocol/node-view.ts";
import { add, NO_RESOURCES, type Resources, subtract } from "../protocol/resources.ts";
import type { Assignment, MoveCost } from "../protocol/stay.ts";
import { loadOf } from "./score.ts";
import { meanUseOf, overloadChanceOf, type Varying, withVariation } from "./variation.ts";

// Whether a move is worth making. Gain and cost are CPU time, in core-milliseconds: so many cores, for so long.

const MINUTE_MS = 60_000;
/** Nothing is expected to stay as it is for longer. */
const MAX_HORIZON_MS = 6 * 60 * MINUTE_MS;
/** A service has no end of its own, but a young one may yet fail or be replaced. */
const SERVICE_LIFETIMES = 20;

/** What every move costs besides its pause and its traffic: cold caches, and the chance that it fails. */
const OVERHEAD_CORE_MS = 15_000;
/** A service that restarts has no work to repeat, and only warms up again. */
const SERVICE_WARM_UP_MS = MINUTE_MS;

/** An overload delays every task on the node. It counts as the loss of this share of its cores, beside the shortfall. */
const OVERLOAD_LOSS = 0.25;
/** An overload is expected to last as long again as it has, and at least this long. */
const MIN_OVERLOAD_MS = 5 * MINUTE_MS;
/** An overload that is yet to come counts for this much, as a move will probably cut it short. */
const RISK_WEIGHT = 0.15;
const RISK_HORIZON_MS = 60 * MINUTE_MS;

/** Above half load, tasks share physical cores and caches. The loss grows with the square, to this share when full. */
const CROWDING_LOSS = 0.02;
/** An empty node is worth this share of its cores, for the power that it need not draw. */
const EMPTY_NODE_GAIN = 0.25;
/** Balance that would last no longer is worth nothing: tasks that start and end bring it about, or undo it. */
const BREAK_EVEN_MS = 15 * MINUTE_MS;

export type Loaded = Varying & Pick<NodeView, "capacity">;

/**
 * What a move is for: to end an overload, to even out load, or to empty a node of so many tasks. Those that cannot move
 * keep it busy for `pinnedMs`.
 */
export type Purpose =
  | { readonly kind: "shed"; readonly overloadedForMs: number }
  | { readonly kind: "spread"; readonly turnoverMs: number }
  | { readonly kind: "pack"; readonly tasks: number; readonly pinnedMs: number };

export interface MovingTask extends Varying {
  readonly spec: Pick<Assignment["spec"], "resources">;
  readonly remainingMs: number;
  /** `lostMs` is the time that it would take to start again, and the run time that it would repeat. */
  readonly cost: MoveCost & { readonly lostMs: number };
}

export interface Payoff {
  readonly gainCoreMs: number;
  readonly costCoreMs: number;
}

export function pays({ gainCoreMs, costCoreMs }: Payoff): boolean {
  return gainCoreMs > costCoreMs;
}

export function formatPayoff({ gainCoreMs, costCoreMs }: Payoff): string {
  return `expected to gain ${Math.round(gainCoreMs / 1000)} core-seconds and to cost ${Math.round(costCoreMs / 1000)}`;
}

/** With no estimate, a task is expected to run as long again as it has. Past its estimate, as long as it has overrun. */
export function remainingMsOf({ spec, estimateMs = 0 }: Assignment, ranMs: number): number {
  return spec.type === "service" ? SERVICE_LIFETIMES * ranMs : Math.abs(estimateMs - ranMs);
}

/** The run time that a task must repeat if it moves. */
export function repeatedMsOf(
  { type, migration }: Pick<Assignment["spec"], "type" | "migration">,
  ranMs: number,
): number {
  if (migration !== "restart") return 0;
  return type === "service" ? Math.min(SERVICE_WARM_UP_MS, ranMs) : ranMs;
}

/** How soon a node's load would be gone, at the rate at which its tasks are expected to end. */
export function turnoverMsOf(tasks: readonly { readonly load: number; readonly remainingMs: number }[]): number {
  const outflow = tasks.reduce((sum, { load, remainingMs }) => sum + load / Math.max(1, remainingMs), 0);
  return outflow > 0 ? tasks.reduce((sum, { load }) => sum + load, 0) / outflow : 0;
}

/** The node with the task, or with a `sign` of -1 without it. */
export function withUseOf(node: Loaded, task: Varying, sign: 1 | -1): Loaded {
  const used = (sign > 0 ? add : subtract)(node.used, task.used);
  return { used, variation: withVariation(node.variation, task.variation, sign), capacity: node.capacity };
}

export function meanLoadOf(node: Loaded): number {
  return loadOf({ used: meanUseOf(node), capacity: node.capacity });
}

function coresOf({ cpuMillis }: Resources): number {
  return cpuMillis / 1000;
}

/** By how much CPU and memory in use pass the capacity, as shares of it. */
export function shortfallOf({ used, capacity }: Loaded): number {
  const memory = capacity.memoryBytes > 0 ? used.memoryBytes / capacity.memoryBytes : 0;
  return Math.max(0, used.cpuMillis / capacity.cpuMillis - 1) + Math.max(0, memory - 1);
}

/** A move that ends most of an overload earns most of the gain, and one that barely dents it only the shortfall. */
function reliefInCores(before: Loaded, after: Loaded): number {
  const shortfall = shortfallOf(before);
  if (shortfall === 0) return 0;
  const part = 1 - shortfallOf(after) / shortfall;
  return coresOf(before.capacity) * (shortfall * part + OVERLOAD_LOSS * part ** 2);
}

function riskInCores(node: Loaded): number {
  return coresOf(node.capacity) * RISK_WEIGHT * OVERLOAD_LOSS * overloadChanceOf(node);
}

function crowdingInCores(node: Loaded): number {
  return coresOf(node.capacity) * CROWDING_LOSS * Math.max(0, 2 * meanLoadOf(node) - 1) ** 2;
}

/** The task's request is idle while it is paused or repeats its work, and the transfer keeps one core busy. */
function costOfMoving({ spec, used, cost }: MovingTask): number {
  const cores = Math.max(coresOf(spec.resources), coresOf(used));
  return OVERHEAD_CORE_MS + cost.durationMs + cores * (cost.downtimeMs + cost.lostMs);
}

/** The gain is what the source is spared. The cost is the move itself, and what the target takes on. */
export function payoffOf(purpose: Purpose, task: MovingTask, source: Loaded, target: Loaded): Payoff {
  const [relieved, burdened] = [withUseOf(source, task, -1), withUseOf(target, task, 1)];
  let [gainCoreMs, costCoreMs] = [0, costOfMoving(task)];
  const count = (lossInCores: (node: Loaded) => number, forMs: number): void => {
    gainCoreMs += forMs * Math.max(0, lossInCores(source) - lossInCores(relieved));
    costCoreMs += forMs * Math.max(0, lossInCores(burdened) - lossInCores(target));
  };
  const horizonMs = (lastsMs: number, idleMs: number): number =>
    Math.max(0, Math.min(MAX_HORIZON_MS, task.remainingMs, lastsMs) - task.cost.durationMs - idleMs);

  if (purpose.kind === "shed") {
    gainCoreMs += reliefInCores(source, relieved) * horizonMs(Math.max(MIN_OVERLOAD_MS, purpose.overloadedForMs), 0);
    count(riskInCores, horizonMs(RISK_HORIZON_MS, 0));
    return { gainCoreMs, costCoreMs };
  }
  const lastsMs = horizonMs(purpose.kind === "spread" ? purpose.turnoverMs : MAX_HORIZON_MS, BREAK_EVEN_MS);
  count(riskInCores, Math.min(RISK_HORIZON_MS, lastsMs));
  if (purpose.kind === "spread") count(crowdingInCores, lastsMs);
  else {
    const emptyMs = horizonMs(MAX_HORIZON_MS, Math.max(BREAK_EVEN_MS, purpose.pinnedMs));
    gainCoreMs += (emptyMs * coresOf(source.capacity) * EMPTY_NODE_GAIN) / Math.max(1, purpose.tasks);
  }
  return { gainCoreMs, costCoreMs };
}

/** The target will make room, and the tasks that it sends away are taken to cost as much again. */
export function forcedPayoff(target: NodeView, payoffAt: (target: NodeView) => Payoff): Payoff {
  const { gainCoreMs, costCoreMs } = payoffAt({ ...target, used: NO_RESOURCES, variation: undefined });
  return { gainCoreMs, costCoreMs: 2 * costCoreMs };
}
