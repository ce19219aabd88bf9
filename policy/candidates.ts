import type { NodeView } from "../protocol/node-view.ts";
import type { Resources } from "../protocol/resources.ts";
import type { Needs } from "../protocol/spec/job.ts";
import type { Policy } from "../protocol/spec/settings.ts";
import type { Bid, Candidate } from "../protocol/wire/messages/negotiation.ts";
import { refusalOfBid } from "./admission.ts";
import { sampleForQuality } from "./research/tarcil.ts";
import { drawByScore, loadOf, placementScore, preferencesMet, targetScore } from "./score.ts";
import { refusalWhenForced } from "./verdict.ts";

export const CANDIDATE_COUNT = 15;
/** A met preference outweighs any difference in score. */
const PREFERENCE_WEIGHT = 1e6;
/** Outweighs any difference in score, but not a preference. */
export const KEPT_SPREAD_WEIGHT = Math.sqrt(PREFERENCE_WEIGHT);
const SCORED_FOR_PLACEMENT = 200;
const SCORED_FOR_MOVE = 2_000;
/** A cell whose free room adds up to this many times a task that fits nowhere is fragmented, and not full. */
const FRAGMENTED_ROOM = 2;
const FORCED_GAPS = 3;

/** The node's score as if the task were already there. */
export function scoreOfBid(policy: Policy, node: NodeView, { needs, moving }: Bid): number {
  const isSpreading = moving !== undefined && policy.packing !== "tight";
  const score = isSpreading ? targetScore(policy, node, moving.use) : placementScore(policy, node, needs.resources);
  return withPreferences(score, node, needs);
}

export function withPreferences(score: number, node: NodeView, needs: Needs): number {
  return needs.preferences ? (score + 1e-3) * PREFERENCE_WEIGHT ** Math.min(8, preferencesMet(node, needs)) : score;
}

export interface CandidateRequest {
  readonly bid: Bid;
  readonly exclude: readonly string[];
  readonly mayForce: boolean;
}

/**
 * Scores a sample of the nodes that meet the constraints, and draws the candidates by score. Forced ones come last.
 * The sample starts at the node `first`.
 */
export function recommend(
  policy: Policy,
  nodes: readonly NodeView[],
  { bid, exclude, mayForce }: CandidateRequest,
  random: () => number,
  first = Math.floor(random() * nodes.length),
): Candidate[] {
  if (bid.quality) {
    const rate = (node: NodeView): Candidate | undefined =>
      exclude.includes(node.name) || refusalOfBid(policy, node, bid)
        ? undefined
        : { node, score: scoreOfBid(policy, node, bid), forced: false };
    return sampleForQuality(nodes, bid.quality, rate, random).slice(0, CANDIDATE_COUNT);
  }
  const roomy: Candidate[] = [];
  const full: Candidate[] = [];
  const sampleSize = bid.moving ? SCORED_FOR_MOVE : SCORED_FOR_PLACEMENT;
  for (let step = 0; step < nodes.length && roomy.length < sampleSize; step++) {
    const node = nodes[(first + step) % nodes.length];
    if (!node || exclude.includes(node.name)) continue;
    if (!refusalOfBid(policy, node, bid)) roomy.push({ node, score: scoreOfBid(policy, node, bid), forced: false });
    else if (!refusalWhenForced(node, bid.needs)) full.push({ node, score: 0, forced: true });
  }
  const drawn = drawByScore(roomy, CANDIDATE_COUNT, random);
  if (bid.moving && roomy.length > drawn.length) {
    // The move score favours tight nodes, so the draw alone would seldom find a new, empty one.
    const emptiest = roomy.reduce((best, each) => (loadOf(each.node) < loadOf(best.node) ? each : best));
    if (!drawn.includes(emptiest)) drawn[drawn.length - 1] = emptiest;
  }
  const places = CANDIDATE_COUNT - drawn.length;
  // A task with few eligible nodes may be forced on any of them.
  const isConstrained = bid.needs.constraints.length > 0 && full.length <= places;
  // A stale cache may be wrong about a full node, and asking costs little.
  const rest = drawByScore(full, places, random).map((each) => ({ ...each, forced: mayForce && isConstrained }));
  const gaps = mayForce && !isConstrained && bid.moving && roomy.length === 0 ? widestGaps(full, bid.moving.use) : [];
  return [...drawn, ...rest.slice(0, places - gaps.length), ...gaps];
}

/** If the cell has room for the task, but only in pieces: the nodes that come closest to fitting it. */
function widestGaps(full: readonly Candidate[], use: Resources): Candidate[] {
  const gaps = full
    .filter(({ node }) => !node.hold)
    .map((candidate) => ({ candidate, share: shareThatFits(use, candidate.node) }))
    .sort((left, right) => right.share - left.share);
  const room = gaps.reduce((sum, { share }) => sum + share, 0);
  return room >= FRAGMENTED_ROOM ? gaps.slice(0, FORCED_GAPS).map(({ candidate }) => candidate) : [];
}

/** From 0, on a node with no room, to 1. */
function shareThatFits(use: Resources, { capacity, used, counted }: NodeView): number {
  const shareOf = (key: "cpuMillis" | "memoryBytes"): number =>
    use[key] > 0 && capacity[key] > 0 ? (capacity[key] - Math.max(used[key], counted[key])) / use[key] : 1;
  return Math.max(0, Math.min(1, shareOf("cpuMillis"), shareOf("memoryBytes")));
}
