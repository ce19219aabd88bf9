import type { NodeView } from "../protocol/node-view.ts";
import { labelOf } from "../protocol/spec/constraints.ts";
import type { TaskSpec } from "../protocol/spec/job.ts";
import type { Policy } from "../protocol/spec/settings.ts";
import type { MoveCost } from "../protocol/stay.ts";
import { MEGABYTE } from "../protocol/units.ts";

const FIXED_BYTES = 100 * MEGABYTE;
/** QEMU's default: it stops the guest once what is left can be sent in this time. */
const DOWNTIME_LIMIT_MS = 300;
const MAX_ROUNDS = 30;

/** MASB's measured cost: 100 MB and the task's memory. */
export function linearCost(memoryBytes: number, bytesPerSecond: number): MoveCost {
  const bytes = FIXED_BYTES + memoryBytes;
  return { bytes, durationMs: (1000 * bytes) / bytesPerSecond, downtimeMs: 0 };
}

/**
 * Each round sends the memory that was rewritten during the round before, and the last is sent with the task halted.
 * That is the first to fit the limit on downtime, or else the 30th.
 */
export function preCopyRounds(memoryBytes: number, dirtyBytesPerSecond: number, bytesPerSecond: number): MoveCost {
  const msPerByte = 1000 / bytesPerSecond;
  let bytes = memoryBytes;
  let roundBytes = memoryBytes;
  for (let round = 0; round < MAX_ROUNDS; round++) {
    roundBytes = Math.min(memoryBytes, (roundBytes * dirtyBytesPerSecond) / bytesPerSecond);
    bytes += roundBytes;
    if (roundBytes * msPerByte <= DOWNTIME_LIMIT_MS) break;
  }
  return { bytes, durationMs: bytes * msPerByte, downtimeMs: roundBytes * msPerByte };
}

/** Undefined if the rounds never get short enough. */
export function preCopyCost(
  memoryBytes: number,
  dirtyBytesPerSecond: number,
  bytesPerSecond: number,
): MoveCost | undefined {
  const cost = preCopyRounds(memoryBytes, dirtyBytesPerSecond, bytesPerSecond);
  return cost.downtimeMs <= DOWNTIME_LIMIT_MS ? cost : undefined;
}

export type Site = Pick<NodeView, "name" | "cell" | "labels">;

/** How many times slower a transfer is than within one rack. Racks are told by the label `rack`. */
export function distanceBetween(from: Site, to: Site): number {
  if (from.cell !== to.cell) return 4;
  return labelOf(from.labels, "rack") === labelOf(to.labels, "rack") ? 1 : 2;
}

/** What moving the task would cost by `linear` or `pre-copy`, or undefined if a live move cannot converge. */
export function moveCostOf(policy: Policy, spec: TaskSpec, memoryBytes: number, distance = 1): MoveCost | undefined {
  if (spec.migration === "restart") return { bytes: 0, durationMs: 0, downtimeMs: 0 };
  const bytesPerSecond = policy.bandwidthBytesPerSecond / distance;
  const isLive = spec.migration === "live";
  const cost =
    policy.moveCost === "linear"
      ? linearCost(memoryBytes, bytesPerSecond)
      : preCopyCost(memoryBytes, isLive ? (spec.dirtyBytesPerSecond ?? 0) : 0, bytesPerSecond);
  return cost && !isLive ? { ...cost, downtimeMs: cost.durationMs } : cost;
}
