import type { Bid, Candidate } from "../protocol/wire/messages/negotiation.ts";
import { drawByScore } from "./score.ts";

/** Scores are raised to this power for the draw: it stays random, but seldom passes over a far better offer. */
const DRAW_SHARPNESS = 4;

/** The order in which a negotiation tries its offers. A bid that states a quality takes the best first. */
export function rankOffers(bid: Bid, offers: readonly Candidate[], random: () => number): Candidate[] {
  const sharpened = offers.map(({ node, score, forced }) => ({ node, score: score ** DRAW_SHARPNESS, forced }));
  if (bid.quality) return sharpened.sort((left, right) => right.score - left.score);
  return drawByScore(sharpened, sharpened.length, random);
}
