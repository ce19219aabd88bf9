import type { Sync } from "../../protocol/spec/strategy-settings.ts";
import { drawByScore } from "../score.ts";

/** The weight of the newest delay in the moving average. */
const DELAY_WEIGHT = 0.05;

/** In any round no two masters refresh the same partition, and in `count` rounds each refreshes them all. */
export function partitionDue(master: number, round: number, count: number): number {
  return (master + round) % count;
}

/** How many rounds before `freshest` the partition was refreshed. */
export function roundsBehind(partition: number, freshest: number, count: number): number {
  return (freshest - partition + count) % count;
}

export function averagedDelayMs(averageMs: number, delayMs: number): number {
  return averageMs + DELAY_WEIGHT * (delayMs - averageMs);
}

export function preferenceOf({ prefer, delayLimitMs }: Sync, averageDelayMs: number): "latency" | "quality" {
  if (prefer !== "adaptive") return prefer;
  return averageDelayMs < delayLimitMs ? "quality" : "latency";
}

/**
 * `partitions` gives the nodes with room in each, freshest first, and is read no further than needed.
 * Latency takes any node of the first that has one. Quality takes the best mean score, and draws there by score.
 */
export function chooseNode<Node>(
  preference: "latency" | "quality",
  partitions: Iterable<readonly Node[]>,
  scoreOf: (node: Node) => number,
  random: () => number,
): Node | undefined {
  let best: { node: Node; score: number }[] = [];
  let bestMean = -1;
  for (const nodes of partitions) {
    if (nodes.length === 0) continue;
    if (preference === "latency") return nodes[Math.floor(random() * nodes.length)];
    const scored = nodes.map((node) => ({ node, score: scoreOf(node) }));
    const mean = scored.reduce((sum, { score }) => sum + score, 0) / nodes.length;
    if (mean > bestMean) [best, bestMean] = [scored, mean];
  }
  return drawByScore(best, 1, random)[0]?.node;
}
