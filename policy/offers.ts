import type { NodeView } from "../protocol/node-view.ts";
import type { Rating } from "../protocol/offer.ts";
import { add, NO_RESOURCES, type Resources, times } from "../protocol/resources.ts";
import type { TaskSpec } from "../protocol/spec/job.ts";
import type { Policy } from "../protocol/spec/settings.ts";
import type { Bid, Candidate } from "../protocol/wire/messages/negotiation.ts";
import { SUPER_TIGHT_ABOVE } from "./node-class.ts";
import { MIN_FRAGMENTATION } from "./scarcity.ts";
import { drawByScore, loadOf } from "./score.ts";
import { meanUseOf, stdDevOf } from "./variation.ts";

/** Scores are raised to this power for the draw: it stays random, but seldom passes over a far better offer. */
const DRAW_SHARPNESS = 4;

/** Any other task negotiates only to leave room for scarce requests. */
export function alwaysNegotiates({ placement }: Policy, { type, work, quality }: TaskSpec): boolean {
  if (placement === "negotiate" || quality) return true;
  return placement === "auto" && (type === "service" || work.kind === "vm");
}

/** The order in which a negotiation tries its offers. A bid that states a quality takes the best first. */
export function rankOffers(bid: Bid, offers: readonly Candidate[], random: () => number): Candidate[] {
  const sharpened = offers.map(({ node, score, forced }) => ({ node, score: score ** DRAW_SHARPNESS, forced }));
  if (bid.quality) return sharpened.sort((left, right) => right.score - left.score);
  return drawByScore(sharpened, sharpened.length, random);
}

/** A node whose tasks all use their requests is full but safe, and a busy thread is measured at a little over a core. */
const SAFE_SHARE_WHEN_FILLING = 1.05;

/** The share of the node that its use is likely to reach with the task on it: two standard deviations over the mean. */
export function peakShareOf(node: NodeView, request: Resources): number {
  const { used, capacity } = node;
  const usual = add(meanUseOf(node), times(stdDevOf(node), 2));
  return Math.max(loadOf({ used: add(used, request), capacity }), loadOf({ used: add(usual, request), capacity }));
}

/** The likely peak up to which the node may be filled. One whose tasks outgrow their requests needs headroom. */
export function safeShareOf({ admission, packing }: Policy, node: NodeView): number {
  if (packing === "tight") return SAFE_SHARE_WHEN_FILLING;
  if (admission !== "request") return SUPER_TIGHT_ABOVE;
  const requestedShare = loadOf({ used: node.requested, capacity: node.capacity });
  const keepsToRequests = peakShareOf(node, NO_RESOURCES) <= SAFE_SHARE_WHEN_FILLING * requestedShare;
  return keepsToRequests ? SAFE_SHARE_WHEN_FILLING : SUPER_TIGHT_ABOVE;
}

/** A node that a first placement could go to. */
export interface Standing extends Rating {
  readonly safeShare: number;
  /** It runs another task of the same service. */
  readonly hasReplica: boolean;
}

interface Criterion {
  /** Less is better. It is a whole number, so that a difference too small to matter leaves the choice to the next. */
  costOf(standing: Standing): number;
  readonly reason: string;
}

const CRITERIA: readonly Criterion[] = [
  {
    costOf: ({ peakShare, safeShare }) => Math.ceil(100 * Math.max(0, peakShare - safeShare)),
    reason: "as it is the least likely to be overloaded",
  },
  { costOf: ({ hasReplica }) => Number(hasReplica), reason: "as it runs no other task of the service" },
  {
    costOf: ({ fragmentation }) => Math.round(fragmentation / MIN_FRAGMENTATION),
    reason: "as the task takes the least room there from requests that few nodes have room for",
  },
];

/** For a first placement. Below 0 if `left` is the better, and 0 if only their scores can tell. */
export function compareStandings(left: Standing, right: Standing): number {
  for (const { costOf } of CRITERIA) {
    const difference = costOf(left) - costOf(right);
    if (difference !== 0) return difference;
  }
  return 0;
}

/** Why one offer went before the next best. */
export function reasonFor(chosen: Standing, next: Standing | undefined): string {
  if (!next) return "as no other offer was left";
  const decisive = CRITERIA.find(({ costOf }) => costOf(chosen) < costOf(next));
  return decisive?.reason ?? (chosen.score > next.score ? "as it has the better score" : "by a draw weighted by score");
}
