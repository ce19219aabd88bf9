import { MAX_SAMPLED_NODES, type Quality } from "../../protocol/spec/options/research/quality.ts";

/** Bounds the cost of a decision on a nearly full cell, where the sample then stays short. */
const MAX_DRAWS = 16 * MAX_SAMPLED_NODES;

/** The best of n random nodes is below `rank` with chance `rank ** n`, whatever the size of the cluster. */
export function sampleSizeFor({ rank, missProbability }: Quality): number {
  return Math.max(1, Math.ceil(Math.log(missProbability) / Math.log(rank) - 1e-9));
}

/** Draws until `rate` has scored a sample of the wanted size, and gives it best first. It leaves out what has no room. */
export function sampleForQuality<Item, Rated extends { readonly score: number }>(
  items: readonly Item[],
  quality: Quality,
  rate: (item: Item) => Rated | undefined,
  random: () => number,
): Rated[] {
  const sample = new Map<Item, Rated>();
  let wanted = Math.min(MAX_SAMPLED_NODES, sampleSizeFor(quality));
  for (let draws = 0; draws < MAX_DRAWS && wanted > 0; draws++) {
    const item = items[Math.floor(random() * items.length)];
    const rated = item === undefined ? undefined : rate(item);
    if (item === undefined || !rated) continue;
    sample.set(item, rated);
    wanted--;
  }
  return [...sample.values()].sort((left, right) => right.score - left.score);
}
